# chunkmorph demo --workflow terrain
version: 1
description: Fill a terrain's depressions, and measure each one's area and depth. Its volume is area x intensity_mean.
params:
  min_size: 20
inputs:
  terrain: terrain.zarr
steps:
  filled: {op: fill_holes, image: terrain, connectivity: 8}   # water may leave by a corner
  depth: {op: subtract, image: filled, other: terrain}
  flooded: {op: astype, image: depth, dtype: bool}
  large: {op: remove_small_objects, image: flooded, min_size: "${min_size}"}
  depressions: {op: label, image: large}
  objects: {op: measure, labels: depressions, intensity: depth}
outputs:
  depth: depth.zarr
  depressions: depressions.zarr
  objects: objects.csv
