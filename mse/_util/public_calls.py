"""`public`, the decorator that checks the arguments of every function of the Python API."""

import functools
import inspect
import itertools
import reprlib
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

from mse._util.conforming import MisfitError, conformed, in_words
from mse.errors import InputError, warnings_of_one_call

_Function = TypeVar("_Function", bound=Callable[..., Any])

# A right value of each argument, for messages. A flag or a number with a default needs none.
_EXAMPLES = {
    "ages": '"ages.csv"',
    "alpha": "250",
    "answer": '"SLAUSE.OUT"',
    "ax": "pyplot.gca()",
    "axes": "pyplot.subplots(2, 4)[1]",
    "baseline": '"interim"',
    "bounds": "(1, 4)",
    "catches": '"catches.csv"',
    "changes": '{"surveys.interval": 8}',
    "columns": '{"estimate": "Ncorr"}',
    "complete_to": "2024",
    "cv": "0.183",
    "detail": '["GF01-1B", "GF01-1C"]',
    "estimate": "4500",
    "evaluations": "200",
    "floors": '{"D10@5": 1}',
    "folder": '"my-run"',
    "fresh_replicates": "10000",
    "function": "my_sla",
    "grid": '"evaluation"',
    "jobs": "4",
    "marked": '{"interim": (1.02, 0.95)}',
    "memory": '{"last": 114}',
    "model": '"model.toml"',
    "name": '"my_name"',
    "need": "19",
    "no_strikes": '"zero/AW-RES"',
    "out": '"my-folder"',
    "parameter": '"p"',
    "parameters": '"draws.csv"',
    "path": '"data.csv"',
    "percentile": "5",
    "points": "13",
    "precision": "0.01",
    "progress": "True",
    "replicate": "7",
    "replicates": "400",
    "results": 'mse.run_trials("lwFc")',
    "schedule": "trial.hunt.need",
    "scheduler": '"scheduler.json"',
    "seed": "1",
    "series": '"aerial"',
    "settings": '{"surveys.interval": 8}',
    "since": "2013",
    "sla": '"lwFc"',
    "source": '"my_sla.py"',
    "sources": "trial.sources",
    "surveys": '"surveys.csv"',
    "title": '"Fin whales"',
    "trial": '"GF01-1C"',
    "trials": '["GF01-1B", "GF01-1C"]',
    "values": "trial.settings()",
    "vary": '{"p": (1, 4)}',
    "where": '{"area": ["WG", "EG"]}',
    "year": "2025",
    "years": "range(2020, 2030)",
}

# For an argument that cannot take a result of ours whole: by its class, the attribute to take.
_OF_SLA = {"Tuning": "sla", "Optimum": "sla", "SLASpec": "label"}
_OF_TRIAL = {"ImportedTrial": "trial", "Trial": "name"}
_PARTS = {
    **dict.fromkeys(["sla", "baseline", "floor", "floors", "source"], _OF_SLA),
    **dict.fromkeys(["trial", "trials", "detail"], _OF_TRIAL),
    "parameters": {"Conditioning": "draws"},
    "folder": {"Results": "folder"},
}

_brief = reprlib.Repr()
_brief.maxstring = _brief.maxother = 60


def public(**examples: str) -> Callable[[_Function], _Function]:
    """Return a decorator that checks a function's arguments against their type annotations.

    Each argument is converted to the annotated type, such as a numpy integer to an int. An argument
    that does not fit raises an `InputError`. The decorator also makes each call show its warnings,
    even those that an earlier call has already shown.

    Args:
        examples: by argument name, a valid value to show in the error message, in place of the
            standard example for that name.
    """

    def decorate(function: _Function) -> _Function:
        code = function.__code__

        @functools.cache
        def parameters() -> Mapping[str, inspect.Parameter]:
            return _parameters(function)

        def checked(name: str, value: Any) -> Any:
            parameter = parameters().get(name)
            # Python's own error names an unknown or surplus argument.
            if parameter is None or value is parameter.default:
                return value
            if value is None and parameter.annotation is bool:
                return False
            try:
                return conformed(value, parameter.annotation, functools.partial(_meant, name))
            except MisfitError:
                example = examples.get(name) or _example(parameter)
            raise InputError(
                f"{function.__qualname__}(): {name} must be "
                f"{in_words(parameter.annotation)}, not {_shown(value)}. Example: {name}={example}"
            )

        @functools.wraps(function)
        def call(*values: Any, **named: Any) -> Any:
            names = itertools.chain(code.co_varnames[: code.co_argcount], itertools.repeat(""))
            positional = [*map(checked, names, values)]
            named = {name: checked(name, value) for name, value in named.items()}
            with warnings_of_one_call():
                return function(*positional, **named)

        return cast(_Function, call)

    return decorate


def _parameters(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """Return a function's parameters by name, with string annotations evaluated to real types."""
    found = {}
    for name, parameter in inspect.signature(function).parameters.items():
        annotation = Any if parameter.annotation is parameter.empty else parameter.annotation
        # Not `typing.get_type_hints`, which needs the classes that are imported only when used.
        if isinstance(annotation, str):
            annotation = eval(annotation, function.__globals__)
        found[name] = parameter.replace(annotation=annotation)
    return found


def _meant(name: str, value: Any) -> Any:
    """Return what the user probably meant by a value of the wrong type for the argument `name`.

    For example, the result of tuning (a `Tuning`) given as `sla` becomes the tuned SLA, and a list
    of one trial given as `trial` becomes that trial. A value with no such conversion is returned
    unchanged.
    """
    if attribute := _PARTS.get(name, {}).get(type(value).__name__):
        return getattr(value, attribute)
    # `load_trials` returns a list, even of one trial.
    if name == "trial" and isinstance(value, list | tuple) and len(value) == 1:
        return value[0]
    # As in `Results.trials`. The keys alone would lose any changed settings.
    if isinstance(value, Mapping) and {type(each).__name__ for each in value.values()} == {"Trial"}:
        return list(value.values())
    return value


def _example(parameter: inspect.Parameter) -> str:
    if isinstance(parameter.default, bool):
        return str(not parameter.default)
    if parameter.default in (None, parameter.empty):
        return _EXAMPLES[parameter.name]
    return repr(parameter.default)


def _shown(value: Any) -> str:
    """Return a short, one-line description of an invalid argument, for an error message."""
    if isinstance(value, str):
        return f"the text {_brief.repr(value)}"
    text = _brief.repr(value)
    is_plain = type(value).__module__ in ("builtins", "numpy") and "\n" not in text
    return text if is_plain else f"an object of type {type(value).__name__}"
