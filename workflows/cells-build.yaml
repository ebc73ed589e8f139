# chunkmorph run cells-build.yaml --input image=mosaic.zarr --output built=built.zarr
version: 1
description: Cut a smoothed image into cells, and paint each with the brightest pixel that the image has in it.
params:
  radius: 3
  step: 32     # grey levels to a cell
inputs:
  image: image.zarr
steps:
  smooth: {op: opening, image: image, footprint: {disk: "${radius}"}}
  partition: {op: quantize, image: smooth, step: "${step}"}
  built: {op: cellsBuild, partition: partition, marker: image}
outputs:
  built: built.zarr
