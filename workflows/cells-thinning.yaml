# chunkmorph demo --workflow cells-thinning
version: 1
description: The skeleton, the centre and the distance function of every cell of a partition, all cells at once.
inputs:
  partition: partition.zarr
steps:
  skeleton: {op: cellsFullThin, partition: partition, pattern: {name: L, grid: hex}}
  centres: {op: cellsFullThin, partition: partition, pattern: {name: D, grid: hex}}
  distance: {op: cellsComputeDistance, partition: partition, metric: hex}
outputs:
  skeleton: skeleton.zarr
  centres: centres.zarr
  distance: distance.zarr
