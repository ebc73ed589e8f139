"""Writes TIFF, OME-TIFF and GeoTIFF."""
