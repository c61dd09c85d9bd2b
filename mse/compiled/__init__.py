"""Compiled arithmetic for SLAs and the engine. Importing this imports numba.

`exp` and `log` take arrays, and give the same digits on every system. The module `lanes` is the
toolkit for writing kernels (compiled functions), and has its own `exp` and `log` for use in them.

These four functions are "checked": they treat NaN, infinities and negative numbers as numpy does,
so an invalid value propagates. The engine knows the ranges of its arguments, and uses faster
unchecked versions that give identical results within those ranges. `elementary` has both versions
for kernels, and `arraymath` has both for arrays.
"""

from mse.compiled import lanes
from mse.compiled.arraymath import checked_array_exp as exp
from mse.compiled.arraymath import checked_array_log as log

__all__ = ["exp", "lanes", "log"]
