# chunkmorph demo --workflow nuclei
version: 1
description: Find, separate and measure dark nuclei in a colour picture of stained tissue.
params:
  channel: 0       # haematoxylin is darkest in red
  background: 14   # a radius, in pixels, that no nucleus holds
  split: 0.7       # touching nuclei are parted where their neck is this much thinner, in pixels
  min_size: 30
inputs:
  slide: slide.zarr
steps:
  stain: {op: channel, image: slide, index: "${channel}"}
  smooth: {op: median_filter, image: stain, footprint: {disk: 2}}
  dark: {op: black_tophat, image: smooth, footprint: {octagon: "${background}"}}
  mask: {op: otsu, image: dark}
  clean: {op: opening, image: mask, footprint: {disk: 2}}
  solid: {op: fill_holes, image: clean}
  distance: {op: distance_transform, image: solid}
  domes: {op: h_maxima_transform, image: distance, h: "${split}"}
  peaks: {op: regional_maxima, image: domes}   # unlike h_maxima, this joins equal peaks with a shallow neck
  markers: {op: label, image: peaks}
  relief: {op: invert, image: distance}
  basins: {op: watershed, image: relief, markers: markers, mask: solid}
  nuclei: {op: remove_small_objects, image: basins, min_size: "${min_size}"}
  objects: {op: measure, labels: nuclei, intensity: stain}
outputs:
  nuclei: nuclei.zarr
  objects: objects.csv
