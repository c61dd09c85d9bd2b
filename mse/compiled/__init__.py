"""Compiled arithmetic for SLAs and the engine. Importing this imports numba.

`exp` and `log` take arrays, and give the same digits on every system. `lanes` is the toolkit in
which kernels are written.
"""

from mse.compiled import lanes
from mse.compiled.arraymath import checked_exp as exp
from mse.compiled.arraymath import checked_log as log

__all__ = ["exp", "lanes", "log"]
