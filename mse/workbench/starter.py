"""`new_sla`: a short working SLA to start from."""

import keyword
import os
import re
import sys
from pathlib import Path

from mse._util.files import check_free
from mse.errors import InputError

# Python looks in the working folder first, so a file with one of these names breaks a notebook.
_IMPORTED = {"attr", "attrs", "mse", "numba", "numpy", "pandas", "scipy", "slas"}
_HEAD = '''"""A strike limit algorithm (SLA). `mse check-sla` tries it, and `mse tune` tunes p."""

{imports}

import mse


@attrs.frozen
class {name}(mse.{base}):
    """A share of a low percentile of the weighted mean of the latest estimates."""

    # Each field is a parameter, which is set as in --sla FILE.py,p=2.2,window=2
    p: float = 1.645  # how many CVs below the mean the percentile lies
    rate: float = 0.02  # the share of that which is struck each year
    window: int = 3  # how many estimates are averaged

'''
_PLAIN = '''    def block_limit(self, block: mse.Block) -> float:
        """The strikes allowed over the whole block."""
        # One value for each survey so far, oldest first. An estimate may be zero.
        estimates = block.estimates[-self.window :].tolist()
        weights = [1 / cv**2 for cv in block.cvs[-self.window :].tolist()]
        mean = sum(w * n for w, n in zip(weights, estimates, strict=True)) / sum(weights)
        cv = 1 / math.sqrt(sum(weights))

        annual = self.rate * mean * math.exp(-self.p * cv)
        return min(annual * block.block_years, block.need)
'''
_VECTOR = '''    def block_limit(self, block: mse.VectorBlock) -> mse.Floats:
        """The strikes allowed over the whole block, for each replicate."""
        # The arrays are (surveys, replicates), oldest first. An estimate may be zero, and is NaN
        # where `held` says that a replicate had no such survey.
        is_recent = block.held & (block.held[::-1].cumsum(axis=0)[::-1] <= self.window)
        weights = np.where(is_recent, 1 / block.cvs**2, 0)
        mean = np.where(is_recent, weights * block.estimates, 0).sum(axis=0) / weights.sum(axis=0)
        cv = 1 / np.sqrt(weights.sum(axis=0))

        annual = self.rate * mean * np.exp(-self.p * cv)
        return np.minimum(annual * block.block_years, block.need)
'''
_TAIL = """
        # A block also has: year, survey_years, strike_years and strikes; memory, a dictionary
        # that lasts from block to block; and random, with uniform() and normal().
"""


def new_sla(name: str | os.PathLike[str], *, vector: bool = False) -> Path:
    """Write a short working SLA to start from, as `mse new-sla` does. It never replaces a file.

    Args:
        name: the file's name, with or without ".py".
        vector: whether to write it in numpy, for all replicates at once, and not in plain Python.

    Returns:
        The file's path.
    """
    text = os.fspath(name)
    path = Path(text if text.lower().endswith(".py") else f"{text}.py")
    if not re.fullmatch(r"\w[\w .-]*", path.name[:-3]):
        raise InputError(f"an SLA's name is made of letters, digits, _ and -, unlike {text!r}")
    if path.stem in _IMPORTED | sys.stdlib_module_names:
        raise InputError(f"{path.name} would hide the Python module {path.stem}; use another name")
    head = _HEAD.format(
        imports="import attrs\nimport numpy as np" if vector else "import math\n\nimport attrs",
        name=_class_name(path.stem),
        base="VectorSLA" if vector else "SLA",
    )
    check_free([path], remedy="use another name, or delete it first")
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(head + (_VECTOR if vector else _PLAIN) + _TAIL)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    return path


def _class_name(stem: str) -> str:
    name = "".join(word[:1].upper() + word[1:] for word in re.split(r"[\W_]+", stem))
    if name.isidentifier() and not keyword.iskeyword(name):
        return name
    return f"SLA{name}" if f"SLA{name}".isidentifier() else "NewSLA"
