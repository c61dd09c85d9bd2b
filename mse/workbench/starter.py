"""`new_sla`: a short working SLA to start from."""

import keyword
import os
import re
import sys
from pathlib import Path

from mse._util.files import check_free
from mse._util.public_calls import public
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
_PLAIN = '''    @mse.jit  # Compiles it. Remove this line to debug, or to use any other library.
    def block_limit(self, block: mse.Block) -> float:
        """The strikes allowed over the whole block."""
        # One value for each survey so far, oldest first. An estimate may be zero.
        estimates, cvs = block.estimates[-self.window :], block.cvs[-self.window :]
        total = weight = 0.0
        for i in range(len(estimates)):
            total += estimates[i] / cvs[i] ** 2
            weight += 1 / cvs[i] ** 2
        mean, cv = total / weight, 1 / math.sqrt(weight)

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
_R_HEAD = """# A strike limit algorithm (SLA). `mse check-sla` tries it, and `mse tune` tunes p.
#
# It gives a share of a low percentile of the weighted mean of the latest estimates.
# Each argument after the block is a parameter, which is set as in --sla FILE.R,p=2.2,window=2
#   p       how many CVs below the mean the percentile lies
#   rate    the share of that which is struck each year
#   window  how many estimates are averaged
"""
_R_PLAIN = """block_limit <- function(block, p = 1.645, rate = 0.02, window = 3L) {
  # One value for each survey so far, oldest first. An estimate may be zero.
  recent <- seq_along(block$estimates) > length(block$estimates) - window
  weights <- 1 / block$cvs[recent]^2
  mean <- sum(weights * block$estimates[recent]) / sum(weights)
  cv <- 1 / sqrt(sum(weights))

  annual <- rate * mean * exp(-p * cv)
  min(annual * block$block_years, block$need)  # The strikes allowed over the whole block.
}
"""
_R_VECTOR = """vectorised <- TRUE

block_limit <- function(block, p = 1.645, rate = 0.02, window = 3L) {
  # The matrices have a row for each survey, oldest first, and a column for each replicate. An
  # estimate may be zero, and is NaN where `held` says that a replicate had no such survey.
  held <- block$held
  from_last <- upper.tri(diag(nrow(held)), diag = TRUE) %*% held
  weights <- 1 / block$cvs^2
  weights[!held | from_last > window] <- 0
  mean <- colSums(weights * block$estimates, na.rm = TRUE) / colSums(weights)
  cv <- 1 / sqrt(colSums(weights))

  annual <- rate * mean * exp(-p * cv)
  pmin(annual * block$block_years, block$need)  # The strikes allowed over the whole block.
}
"""
_R_TAIL = """
# A block also has: year, survey_years, strike_years and strikes; memory, an environment that
# lasts from block to block; and random, with uniform() and normal().
"""


@public()
def new_sla(name: str | os.PathLike[str], *, vector: bool = False, r: bool = False) -> Path:
    """Write a short working SLA to start from, as `mse new-sla` does. It never replaces a file.

    Args:
        name: the file's name, with or without ".py" or ".R".
        vector: if True, the SLA uses arrays to handle many replicates at once.
        r: if True, the SLA is written in R. A name that ends in ".R" has the same effect.

    Returns:
        The file's path.
    """
    text = os.fspath(name)
    suffix = Path(text).suffix.lower()
    if r and suffix == ".py":
        raise InputError(f"{text} is the name of a Python file; an SLA in R ends in .R")
    r = r or suffix == ".r"
    path = Path(text if suffix in (".py", ".r") else f"{text}.{'R' if r else 'py'}")
    if not re.fullmatch(r"\w[\w .-]*", path.stem):
        raise InputError(f"an SLA's name is made of letters, digits, _ and -, unlike {text!r}")
    if not r and path.stem in _IMPORTED | sys.stdlib_module_names:
        raise InputError(f"{path.name} would hide the Python module {path.stem}; use another name")
    check_free([path], remedy="use another name, or delete it first")
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(_in_r(vector) if r else _in_python(path.stem, vector))
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    return path


def _in_python(stem: str, vector: bool) -> str:
    head = _HEAD.format(
        imports="import attrs\nimport numpy as np" if vector else "import math\n\nimport attrs",
        name=_class_name(stem),
        base="VectorSLA" if vector else "SLA",
    )
    return head + (_VECTOR if vector else _PLAIN) + _TAIL


def _in_r(vector: bool) -> str:
    return _R_HEAD + (_R_VECTOR if vector else _R_PLAIN) + _R_TAIL


def _class_name(stem: str) -> str:
    name = "".join(word[:1].upper() + word[1:] for word in re.split(r"[\W_]+", stem))
    if name.isidentifier() and not keyword.iskeyword(name):
        return name
    return f"SLA{name}" if f"SLA{name}".isidentifier() else "NewSLA"
