"""Numba kernels: NumPy in, NumPy out, on (z, y, x) arrays. Knows nothing of tiles, Dask or Zarr."""
