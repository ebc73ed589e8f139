# chunkmorph demo --workflow granulometry
version: 1
description: How an image's brightness is spread over sizes, as the volume left by each opening and the losses between them.
params:
  radii: [0, 1, 2, 3, 4, 6, 8, 12]
  largest: 12
inputs:
  image: image.zarr
steps:
  volumes: {op: granulometry, image: image, radii: "${radii}", shape: hexagon}
  spectrum: {op: pattern_spectrum, image: image, radii: "${radii}", shape: hexagon}
  opened: {op: opening, image: image, footprint: {hexagon: "${largest}"}}
outputs:
  volumes: volumes.csv
  spectrum: spectrum.csv
  opened: opened.zarr
