# chunkmorph demo --workflow graph-dilation
version: 1
description: A dilation of size 2 on the graph of cells, beside two of size 1, which go further as cells merge in between.
inputs:
  partition: partition.zarr
steps:
  size_2: {op: partitionDilate, partition: partition, size: 2}
  once: {op: partitionDilate, partition: partition}
  twice: {op: partitionDilate, partition: once}
outputs:
  size_2: size_2.zarr
  twice: twice.zarr
