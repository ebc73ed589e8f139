# chunkmorph demo --workflow geodesic-closing
version: 1
description: Merge parts that are near each other inside a mask. A plain closing also merges across its gaps.
params:
  size: 5
inputs:
  parts: parts.zarr
  mask: mask.zarr
steps:
  geodesic: {op: geodesic_closing, image: parts, mask: mask, size: "${size}", connectivity: hex}
  plain: {op: closing, image: parts, footprint: {hexagon: "${size}"}}
outputs:
  geodesic: geodesic.zarr
  plain: plain.zarr
