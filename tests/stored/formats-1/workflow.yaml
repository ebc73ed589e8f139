version: 1
description: Stays as it is, so that every later version is tried on it.
params: {low: 128}
inputs:
  image: {path: image.ome.zarr, level: 0}
steps:
  smooth: {op: buildClose, image: image, footprint: {box: 0.25um}}
  bright: {op: threshold, image: image, low: "${low}"}
  labels: {op: label, image: bright, connectivity: 4}
  objects: {op: measure, labels: labels, intensity: smooth}
outputs:
  bright: {path: bright.zarr, chunks: [4, 4], compression: lz4}
  labels: labels.ome.zarr
  objects: objects.csv
