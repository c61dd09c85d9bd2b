"""Numbers as Fortran programs write them."""

import math
import re

_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[EDQ]([+-]?\d+)|([+-]\d{3}))?", re.I | re.A)


def fortran_number(text: str) -> float:
    """A finite number in any form that Fortran writes, such as 1.2D+02 or 0.1-100."""
    match = _NUMBER.fullmatch(text)
    number = float(f"{match[1]}e{match[2] or match[3] or 0}") if match else math.nan
    if not math.isfinite(number):
        raise ValueError(f"{text[:30]!r} is not a number")
    return number
