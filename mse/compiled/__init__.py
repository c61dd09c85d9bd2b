"""Compiled arithmetic for SLAs and the engine. Importing this imports numba.

`exp` and `log` take arrays, and give the same digits on every system. `lanes` is the toolkit in
which kernels are written, and has an `exp` and a `log` for use inside them.

All four are checked: they give numpy's result for every argument, so a bad value stays bad. The
engine knows the ranges of its arguments, and uses quicker forms that have the same digits within
those ranges. `elementary` holds both kinds for kernels, and `arraymath` both kinds for arrays.
"""

from mse.compiled import lanes
from mse.compiled.arraymath import checked_array_exp as exp
from mse.compiled.arraymath import checked_array_log as log

__all__ = ["exp", "lanes", "log"]
