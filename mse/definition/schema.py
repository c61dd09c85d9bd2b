"""Converting between the plain data of TOML or JSON files and the types of settings."""

import numbers
import re
import sys
import typing
from collections.abc import Collection, Mapping
from typing import Any

import attrs

from mse.definition.distribution import Distribution
from mse.definition.schedule import Schedule
from mse.definition.units import AS_FRACTION
from mse.errors import unknown

_DESCRIPTIONS = {bool: "true or false", str: "text in quotes"}


def typed(value: Any, wanted: Any) -> Any:
    """Return `value` as the type `wanted`, or raise a ValueError that says how it differs.

    Nothing is rounded or coerced. The library cattrs is not used for this, because it would read
    2.5 years as 2, and "no" as true.
    """
    if isinstance(value, range):
        value = list(value)
    elif type(value).__module__ == "numpy" and hasattr(value, "tolist"):
        value = value.tolist()
    elif type(value).__name__ == "Series":
        # An index of calendar years says when each value of a schedule applies.
        is_by_year = all(re.fullmatch(r"\d{4}", str(key)) for key in value.index)
        if is_by_year and len(value) and wanted is not Schedule:
            raise ValueError("is not a schedule, so it cannot use a series' years; give a list")
        value = value.to_dict() if is_by_year and len(value) else value.tolist()
    if wanted is float:
        return _number(value)
    if wanted is int:
        return _whole_number(value)
    if wanted in _DESCRIPTIONS:
        if not isinstance(value, wanted):
            raise ValueError(f"must be {_DESCRIPTIONS[wanted]}, not {value!r}")
        return value
    origin, arguments = typing.get_origin(wanted), typing.get_args(wanted)
    if origin is tuple:
        return _tuple(value, wanted)
    if origin is typing.Literal:
        if value not in arguments:
            raise unknown("choice", str(value), map(str, arguments))
        return value
    if Distribution in arguments:
        return _prior(value, typing.get_args(arguments[0])[0])
    if len(arguments) == 2 and type(None) in arguments:
        inner = next(argument for argument in arguments if argument is not type(None))
        return None if value is None else typed(value, inner)
    return _record(value, wanted)


def checked_value(value: Any, field: "attrs.Attribute[Any]") -> Any:
    """Convert `value` to the type of a setting's attrs field, and run the field's validator.

    A value of the wrong type, or out of range, raises a ValueError.
    """
    value = typed(value, field.type)
    if field.validator:
        field.validator(None, field, value)
    return value


def plain_data(value: Any) -> Any:
    """Convert `value` to lists, dictionaries, numbers and text, for writing as JSON or TOML.

    An attrs object becomes a dictionary of those fields that differ from their defaults.
    """
    if attrs.has(type(value)):
        fields = attrs.fields(type(value))
        given = [field.name for field in fields if getattr(value, field.name) != field.default]
        return {name: plain_data(getattr(value, name)) for name in given}
    return [plain_data(each) for each in value] if isinstance(value, tuple) else value


def describe_value(value: Any) -> str:
    """Return a setting's value as short text for a reader."""
    if isinstance(value, tuple) and value and hasattr(value[0], "year"):
        return f"{len(value)} rows, {value[0].year} to {value[-1].year}"
    if isinstance(value, tuple):
        return f"[{', '.join(map(describe_value, value))}]"
    if value is None:
        return "unset"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else str(value)


def allow_only(table: Mapping[str, Any], keys: Collection[str]) -> None:
    """Raise an `InputError` if a dictionary has a key that is not among `keys`."""
    for key in table:
        if key not in keys:
            raise unknown("key", str(key), keys)


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not _is_finite(value):
        raise ValueError(f"must be a number, not {value!r}{_advice_on_number(value)}")
    return float(value)


def _is_finite(value: Any) -> bool:
    # Not math.isfinite, which fails on a whole number too large for a float.
    return abs(value) <= sys.float_info.max


def _advice_on_number(value: Any) -> str:
    """Return advice to add to the error for a value that is not a number, or "" if
    there is none.
    """
    if isinstance(value, list | tuple):
        return "; to try several values, make them the levels of a factor"
    if not (isinstance(value, str) and re.fullmatch(r"\s*-?[\d.,]+\s*%?", value)):
        return ""
    if "%" in value:
        return f"; {AS_FRACTION}"
    if "," in value:
        return "; write it with a decimal point and no thousands separator"
    return "; leave out the quotes"


def _whole_number(value: Any) -> int:
    if not _number(value).is_integer():
        raise ValueError(f"must be a whole number, not {value!r}")
    return int(value)


def _tuple(value: Any, wanted: Any) -> tuple[Any, ...]:
    item, *others = typing.get_args(wanted)
    if not isinstance(value, list | tuple):
        is_range = others != [...] and isinstance(value, int | float)
        advice = f"; for one fixed value, write [{value}, {value}]" if is_range else ""
        raise ValueError(f"must be a list in square brackets, not {value!r}{advice}")
    if others != [...] and len(value) != len(others) + 1:
        raise ValueError(f"must be a list of {len(others) + 1} numbers, not {list(value)!r}")
    return tuple(typed(each, item) for each in value)


def _prior(value: Any, number: Any) -> Any:
    """Convert a prior distribution, as a user wrote it, to the form in which a trial stores it.

    A uniform prior becomes the pair (lowest, highest), and any other prior a `Distribution`. An
    empty list means no prior, and becomes (). `number` is the type of the range's ends, int or
    float.
    """
    if not isinstance(value, Mapping | Distribution):
        return () if value in ([], ()) else _tuple(value, tuple[number, number])
    prior = _record(value, Distribution)
    ends = _tuple(prior.range, tuple[number, number])
    return ends if prior.distribution == "uniform" else prior


def _schedule_by_year(values: Mapping[Any, Any]) -> Schedule:
    """Return the schedule of a table such as {2016: 19, 2050: 38}. In TOML the years are text."""
    if others := [key for key in values if not str(key).isdecimal()]:
        raise ValueError(
            f"has both years and {others[0]!r} as keys; give only years, or the keys years, "
            "values and shape"
        )
    years = sorted(values, key=int)
    return Schedule(
        years=tuple(map(int, years)), values=tuple(_number(values[year]) for year in years)
    )


def _record(value: Any, wanted: Any) -> Any:
    """Return an instance of the attrs class `wanted`, made from a table of its fields."""
    if isinstance(value, wanted):
        return value
    if wanted is Schedule and not isinstance(value, Mapping):
        if isinstance(value, list | tuple):
            if any(isinstance(each, list | tuple) for each in value):
                raise ValueError("give values by year as { 2016 = 19, 2050 = 38 }, not as pairs")
            return Schedule(values=typed(value, tuple[float, ...]))
        return Schedule.constant(_number(value))
    if wanted is Schedule and any(str(key).isdecimal() for key in value):
        return _schedule_by_year(value)
    if not isinstance(value, Mapping):
        raise ValueError(f"must be a table in braces, not {value!r}")
    fields = attrs.fields_dict(wanted)
    allow_only(value, fields)
    if missing := [k for k, f in fields.items() if f.default is attrs.NOTHING and k not in value]:
        raise ValueError(f"lacks the key '{missing[0]}'")
    return wanted(**{key: typed(each, fields[key].type) for key, each in value.items()})
