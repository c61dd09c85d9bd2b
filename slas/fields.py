"""A short way to declare a parameter."""

import math
from typing import Any

import attrs


def parameter(
    default: Any, meaning: str, *, least: float = -math.inf, most: float = math.inf
) -> Any:
    """An attrs field whose `meaning` is shown by `mse list slas`, and whose range is checked."""
    checks = [attrs.validators.ge(least), attrs.validators.le(most)]
    is_number = isinstance(default, int | float)
    return attrs.field(
        default=default, validator=checks if is_number else None, metadata={"meaning": meaning}
    )


def choice(*choices: str, meaning: str) -> Any:
    """A field that takes one of `choices`, by default the first."""
    return attrs.field(
        default=choices[0], validator=attrs.validators.in_(choices), metadata={"meaning": meaning}
    )
