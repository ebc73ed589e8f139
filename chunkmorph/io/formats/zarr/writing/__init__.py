"""Writes Zarr and OME-Zarr, and the drafts from which other formats are made."""
