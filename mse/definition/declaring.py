"""How a setting of a trial or of a catch-at-age model is declared, with its unit and ranges."""

import math
import typing
from collections.abc import Callable
from typing import Any, TypeAlias

import attrs

from mse.definition.distribution import Distribution
from mse.definition.history import Catch, Covariance, Survey
from mse.definition.quantities import Quantity, Severity, range_problems
from mse.definition.schedule import Schedule
from mse.definition.schema import describe_value

# A function that raises a ValueError if a setting cannot take the value.
ValueCheck = Callable[[Any], None]
Setting: TypeAlias = "attrs.Attribute[Any]"
# The readers of tables check the numbers in their rows.
_NOT_NUMERIC = (bool, str, type(None), Ellipsis, Catch, Covariance, Survey)


def declare(meaning: str, *rules: Quantity | ValueCheck, default: Any = attrs.NOTHING) -> Any:
    """Return the attrs field of a setting.

    Args:
        meaning: a sentence for the manual, `mse list settings` and messages.
        rules: the setting's `Quantity`, and any checks of the form of its value. A list whose
            numbers differ in kind, such as a rate and an age, has a `Quantity` for each.
        default: the value if none is given. None, for "unset", is never checked.
    """
    quantities = tuple(rule for rule in rules if isinstance(rule, Quantity))
    checks = [rule for rule in rules if not isinstance(rule, Quantity)]

    def validate(_section: Any, setting: Setting, value: Any) -> None:
        if value is not None:
            if problem := _first_problem(value, setting, "impossible"):
                raise ValueError(problem)
            for check in checks:
                check(value)

    metadata = {"meaning": meaning, "quantities": quantities}
    return attrs.field(default=default, validator=validate, metadata=metadata)


def declared_settings(section: type[Any]) -> dict[str, Setting]:
    """Return the settings of a section's class, such as `Hunt`, as attrs fields by name.

    A TypeError is raised if a numeric setting was declared without a `Quantity`, which gives the
    setting's unit and ranges.
    """
    settings = attrs.fields_dict(section)
    for name, setting in settings.items():
        if _is_numeric(setting.type) and not setting.metadata.get("quantities"):
            raise TypeError(
                f"{section.__name__}.{name} holds numbers, so declare it with a Quantity that "
                "gives its unit and plausible range"
            )
    return settings


def refuse_absurd(value: Any, setting: Setting) -> None:
    """Raise a ValueError if a value is outside the range that a user may give for the setting.

    This check is only for users' input. The classes that hold settings allow a wider range, namely
    any value that can be simulated, because a results folder may hold a value that an earlier
    release accepted.
    """
    if problem := _first_problem(value, setting, "absurd"):
        raise ValueError(problem)


def implausibility(value: Any, setting: Setting) -> str | None:
    """Return a warning if a value is outside the setting's plausible range, or else None."""
    return _first_problem(value, setting, "implausible")


def with_meaning(message: str, setting: Setting) -> str:
    """Return a message about a setting's value, followed by what the setting means."""
    return f"{message} The setting means: {setting.metadata['meaning']}"


def describe_default(setting: Setting) -> str:
    """Return a setting's default as text, or "required" if it has none."""
    return "required" if setting.default is attrs.NOTHING else describe_value(setting.default)


def describe_meaning(setting: Setting) -> str:
    """Return the text that explains a setting to users.

    The text also lists the allowed choices, if there are any, or says that the setting is a
    schedule (a value that may change over the years).
    """
    meaning: str = setting.metadata["meaning"]
    if typing.get_origin(setting.type) is typing.Literal:
        return f"{meaning} One of {', '.join(typing.get_args(setting.type))}."
    return f"{meaning} A schedule." if setting.type is Schedule else meaning


def describe_ranges(setting: Setting) -> tuple[str, str, str]:
    """Return a setting's unit, plausible range and accepted range. All are "" if not numeric."""
    quantities = setting.metadata["quantities"]
    return (
        "; ".join(quantity.unit.name for quantity in quantities),
        "; ".join(quantity.plausible_text for quantity in quantities),
        "; ".join(quantity.accepted_text for quantity in quantities),
    )


def _first_problem(value: Any, setting: Setting, severity: Severity) -> str | None:
    problems = range_problems(value, setting.metadata["quantities"])
    found = (with_meaning(message, setting) for level, message in problems if level == severity)
    return next(found, None)


def _is_numeric(kind: Any) -> bool:
    """Return whether a type annotation allows numbers. An unfamiliar type counts as numeric."""
    if typing.get_origin(kind) is typing.Literal:
        return False
    parts = typing.get_args(kind)
    return any(map(_is_numeric, parts)) if parts else kind not in _NOT_NUMERIC


def within(
    low: float, high: float = math.inf, *, above: bool = False, hint: str = ""
) -> ValueCheck:
    """Return a check that each number of a value lies in [low, high], or (low, high] if `above`."""
    wanted = f"above {low:g}" if above else f"at least {low:g}"
    wanted += f" and at most {high:g}" if high < math.inf else ""

    def check(value: Any) -> None:
        numbers = value.values if isinstance(value, Schedule) else value
        for number in numbers if isinstance(numbers, tuple | Distribution) else [numbers]:
            if not low <= number <= high or (above and number == low):
                raise ValueError(f"must be {wanted}, not {number:g}" + (hint and f"; {hint}"))

    return check


def must_be(wanted: str, holds: Callable[[Any], bool]) -> ValueCheck:
    """Return a function that checks a value, and raises a ValueError if `holds(value)` is false.

    `wanted` is the condition in words. It completes the error message "must be …".
    """

    def check(value: Any) -> None:
        if not holds(value):
            raise ValueError(f"must be {wanted}, not {value!r}")

    return check
