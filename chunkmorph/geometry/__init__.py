"""Boxes, tilings, footprints and neighbourhoods. Knows nothing of pixels."""
