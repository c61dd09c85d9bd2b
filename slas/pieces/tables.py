"""Arguments in the form that the kernels take. They check no index, so shapes are checked here."""

import numpy as np
from numpy.typing import ArrayLike

from mse import Floats


def same_shape(*tables: ArrayLike) -> list[Floats]:
    arrays = [np.ascontiguousarray(table, np.float64) for table in tables]
    if arrays[0].ndim != 2 or len({array.shape for array in arrays}) > 1:
        shapes = ", ".join(str(array.shape) for array in arrays)
        raise ValueError(f"the tables must share one shape (surveys, replicates), not {shapes}")
    return arrays


def by_survey(years: ArrayLike, *tables: ArrayLike) -> list[Floats]:
    """The years, and then the tables, which have a row for each year."""
    arrays, rows = same_shape(*tables), np.ascontiguousarray(years, np.float64)
    if not rows.size:
        raise ValueError("there is no survey")
    if rows.shape != arrays[0].shape[:1]:
        raise ValueError(f"there are {rows.size} years for {len(arrays[0])} surveys")
    return [rows, *arrays]
