"""Tools for writing compiled kernels. Importing any module here imports numba."""
