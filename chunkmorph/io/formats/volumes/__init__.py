"""The formats in which instruments store volumes: HDF5, MRC, NIfTI and headerless raw files. None is written.

`formats` holds their entries in the registry. The modules that need a library are imported only on opening.
"""
