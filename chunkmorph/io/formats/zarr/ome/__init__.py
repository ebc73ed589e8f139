"""The metadata of OME-Zarr, also called NGFF. Versions 0.1 to 0.6 are read, and 0.4 and 0.5 are written."""
