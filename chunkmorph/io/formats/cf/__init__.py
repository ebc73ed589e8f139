"""The CF conventions, by which NetCDF, Zarr and xarray describe an array, as xarray and rioxarray read them.

Nothing here knows a file format. A format presents its arrays as `Variable`s and calls `describe`.
"""

from chunkmorph.io.formats.cf.description import Description, describe
from chunkmorph.io.formats.cf.values import Decoding
from chunkmorph.io.formats.cf.variables import FindVariable, Variable, data_variables

__all__ = ["Decoding", "Description", "FindVariable", "Variable", "data_variables", "describe"]
