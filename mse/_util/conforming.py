"""Checking a user's value against a type annotation, and describing an annotation in words.

A value is accepted in any form whose meaning is certain: a numpy number, 1e4 for a count, or an
array or a generator for a list. Forms that Python would misread are rejected: text as a list of
letters, True as the number 1, "no" as true, and a dictionary or a data frame as a list of its keys.
"""

import io
import numbers
import os
import sys
import types
import typing
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from typing import Any

import attrs

from mse._util.listing import brief_list

# Returns what a value that does not fit stands for, or else the value itself.
Substitute = Callable[[Any], Any]

# Types that users know by another name. Those with no words are not for users to give.
_WORDS = {
    "bool": "True or False",
    "int": "a whole number",
    "float": "a number",
    "str": "text",
    "PathLike": "a path",
    "Callable": "a function",
    "DataFrame": "a pandas data frame",
    "AttrsInstance": "a record that `read_surveys` or `read_catches` returned",
    "Axes": "a matplotlib Axes",
    "DaskCluster": "a Dask cluster",
    "Results": "the Results of a run",
    "ResultsHolder": "the Results of a run",
    "SLA": "an SLA",
    "VectorSLA": "an SLA",
    "SLASpec": "an SLA",
    "NoneType": "",
    "Progress": "",
}


class MisfitError(Exception):
    """The error for a value that does not fit its annotation."""


def conformed(value: Any, annotation: Any, substitute: Substitute) -> Any:
    """Return `value` converted to the type in `annotation`, or raise a `MisfitError`.

    If the value does not fit, `substitute(value)` is tried in its place.
    """
    if annotation is Any or type(value) is annotation:
        return value
    if isinstance(value, Iterator) and not isinstance(value, io.IOBase):
        value = list(value)  # It is read once for each alternative.
    elif type(value).__module__ == "numpy" and getattr(value, "ndim", None) == 0:
        value = value.item()
    for alternative in _alternatives(annotation):
        try:
            return _conformed_to_one(value, alternative, substitute)
        except MisfitError:
            continue
    if (meant := substitute(value)) is not value:
        return conformed(meant, annotation, substitute)
    raise MisfitError


def in_words(annotation: Any) -> str:
    """Describe a type annotation in plain words for an error message, such as "text or a path"."""
    phrases: list[str] = []
    for alternative in _alternatives(annotation):
        kind, arguments = (
            typing.get_origin(alternative) or alternative,
            typing.get_args(alternative),
        )
        if kind in (Iterable, Sequence, tuple, Mapping):
            item, part = (arguments[1], "value") if kind is Mapping else (arguments[0], "item")
            whole = "a dictionary" if kind is Mapping else "a pair" if kind is tuple else "a list"
            if item is Any:
                phrases.append(f"{whole} of values by name" if arguments[0] is str else whole)
            elif set(_alternatives(item)) <= set(_alternatives(annotation)):
                phrases.append(f"{whole} of those")
            else:
                phrases.append(f"{whole} in which each {part} is {in_words(item)}")
        elif kind is typing.Literal:
            phrases += map(repr, arguments)
        else:
            phrases.append(_WORDS.get(_name(kind), f"a {_name(kind)}"))
    distinct = list(dict.fromkeys(filter(None, phrases)))
    return brief_list(distinct, len(distinct), last=" or ")


def _alternatives(annotation: Any) -> tuple[Any, ...]:
    if isinstance(annotation, typing.TypeVar):
        return _alternatives(annotation.__bound__)
    is_union = typing.get_origin(annotation) in (typing.Union, types.UnionType)
    return typing.get_args(annotation) if is_union else (annotation,)


def _name(kind: Any) -> str:
    is_quoted = isinstance(kind, typing.ForwardRef)
    return kind.__forward_arg__.rpartition(".")[2] if is_quoted else kind.__name__


def _conformed_to_one(value: Any, annotation: Any, substitute: Substitute) -> Any:
    """Return `value` converted to one type that is not a union, or raise a `MisfitError`."""
    kind, arguments = typing.get_origin(annotation) or annotation, typing.get_args(annotation)
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if kind is bool:
        if isinstance(value, numbers.Real) and value in (0, 1):
            return bool(value)
    elif kind is int:
        if is_number and value % 1 == 0:
            return int(value)
    elif kind is float:
        # A whole number can be too large for a float.
        if is_number and not (isinstance(value, int) and abs(value) > sys.float_info.max):
            return value if isinstance(value, int) else float(value)
    elif kind is Mapping:
        if isinstance(value, list | tuple) and not value:
            return {}
        # A pandas series has keys too.
        if isinstance(value, Mapping) or _is_named(value, "Series"):
            return {
                conformed(key, arguments[0], substitute): conformed(each, arguments[1], substitute)
                for key, each in value.items()
            }
    elif kind in (Iterable, Sequence, tuple):
        if _is_list(value) and (kind is Iterable or not isinstance(value, Set)):
            items = [conformed(each, arguments[0], substitute) for each in value]
            if kind is not tuple or len(items) == len(arguments):
                return tuple(items) if kind is tuple or isinstance(value, tuple) else items
    elif _is_instance(value, kind):
        return value
    raise MisfitError


def _is_list(value: Any) -> bool:
    misread = (str, bytes, bytearray, Mapping, io.IOBase, os.PathLike)
    is_misread = isinstance(value, misread) or _is_named(value, "DataFrame")
    return isinstance(value, Iterable) and not is_misread


def _is_instance(value: Any, kind: Any) -> bool:
    if kind is typing.Literal:
        # The function refuses an unknown choice, and suggests the nearest.
        return isinstance(value, str)
    if kind is attrs.AttrsInstance:
        return attrs.has(type(value))
    if isinstance(kind, typing.ForwardRef):
        return _is_named(value, _name(kind))
    return isinstance(value, kind)


def _is_named(value: Any, class_name: str) -> bool:
    """Return whether a value's class, or one of its base classes, is called `class_name`.

    Unlike `isinstance`, this does not need the class's library, such as pandas, to be imported.
    """
    return any(kind.__name__ == class_name for kind in type(value).__mro__)
