# chunkmorph run opening-by-build.yaml --input image=mosaic.zarr --output opened=opened.zarr
version: 1
description: Remove bright detail narrower than a box, and keep the outline of everything else.
params:
  radius: 7
inputs:
  image: image.zarr
steps:
  opened: {op: opening_by_build, image: image, footprint: {box: "${radius}"}}
outputs:
  opened: opened.zarr
