# chunkmorph run cells-open-by-build.yaml --input image=mosaic.zarr --output kept=kept.zarr
version: 1
description: Cut an image into cells of one value, and keep, whole, those that a hexagon fits into.
params:
  step: 16     # grey levels to a cell; 1 for an image that is a partition already
  radius: 3
inputs:
  image: image.zarr
steps:
  partition: {op: quantize, image: image, step: "${step}"}
  kept: {op: cellsOpenByBuild, partition: partition, footprint: {hexagon: "${radius}"}}
outputs:
  kept: kept.zarr
