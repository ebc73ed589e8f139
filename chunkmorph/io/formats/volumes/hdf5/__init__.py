"""HDF5 files, and the NetCDF-4 and Imaris files that are built on them, read through h5py.

The HDF5 library is only ever asked about one file at a time. Left to follow a reference to another, it
cannot reach one that is remote, and gives the fill value for one that is missing, locked or cut off. So
external links, external storage and virtual data sets are followed here.
"""
