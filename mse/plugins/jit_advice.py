"""Turning an error from numba into a short message with the line, the cause and a remedy."""

import builtins
import dis
import linecache
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from mse.compiled.jit_types import BLOCK_ATTRIBUTES, NOT_A_LIMIT
from mse.errors import InputError, unknown
from mse.plugins.fingerprint import codes_in

_COLOURS = re.compile(r"\x1b\[[\d;]*m")
_PLACE = re.compile(r'File "([^"\n]+)", line (\d+)|at ([^\n]+?) \((\d+)\)')
_LIBRARIES = "use only numbers, math, numpy and your own functions"
_NO_CHANGE = "the block cannot be changed; use a variable of your own, or block.memory"
_NO_FIELD = "self.{} is not a field of the class; declare it, with its first value"
# What numba's message holds, and what to tell the user. The first that fits is taken.
_CAUSES = {
    re.escape(NOT_A_LIMIT): "it must return one number on every path",
    r"yield in a closure|generator": "a generator cannot be compiled; put [ ] round it, or write "
    "a loop",
    r"Unknown attribute 'tolist'": "leave out .tolist(), since a loop over an array is quick here",
    r"Untyped global name 'super'|LOAD_SUPER_ATTR|__class__": "super() cannot be compiled; move "
    "what the classes share into a function",
    r"Untyped global name '(\w+)': Cannot determine Numba type of <class '(?:dict|list|set)'>": (
        "the global {0} cannot be compiled; make it a tuple or a numpy array"
    ),
    r"name '(\w+)' is not defined": "{0} is not defined",
    r"Untyped global name '(\w+)'": "{0} cannot be compiled; " + _LIBRARIES,
    r"Unknown attribute '(\w+)' of type Module\(<module '(?:checked_)?([\w.]+)'": (
        "{1}.{0} cannot be compiled; " + _LIBRARIES
    ),
    r"unsupported NumPy function '([\w.]+)'": "{0} cannot be compiled; write it as a loop",
    r"DictType\[unicode_type,\s*float64\]|Undecided type \$\w+_(?:method|attr)": (
        "compiled, block.memory has text for keys and numbers for values; keep an array or a list "
        "on self, in a class"
    ),
    r"readonly array[^\n]*\n[\s\S]*During: typing of (?:static)?setitem|modify readonly": (
        "the block's arrays and global arrays are read-only; change a .copy()"
    ),
    r"'NoneType' object has no attribute 'args'": "an operator such as += cannot change a "
    "read-only array, or put fractions in an array of whole numbers; write a = a + b",
    r">>> \w+\(OptionalType": "numba allows for this value being None; write a comparison, such "
    "as `x > 0` or `x is None`",
    r"(?:getitem|setitem|range|slice)\((?:[^\n]*, )?float64": "an index must be a whole number; "
    "put int() round it",
    r"Cannot unify ([^\n]+?) and ([^\n]+?) for '(\w+)": "{2} is given values of two types; use a "
    "name for each",
    r"Can't unify return type": "it must return the same type on every path",
    r"Illegal IR, del": "`del` cannot be compiled; leave it out",
    r"op-code encountered: null": "a variable of an inner function may have no value; give it one",
    r"imprecise type|Cannot infer the type of variable": "the type of an empty list cannot be "
    "told; start it with its first value, or use np.zeros",
    r"Exception matching is limited|Exception object cannot be stored": "write a test with `if`, "
    "or a bare `except Exception:`",
    r"format spec|FORMAT_WITH_SPEC": "text cannot be formatted; print the values as they are",
    r"context manager|with object mode": "a `with` block cannot be compiled; leave it out",
    r"Unknown attribute '(\w+)' of type (?:readonly )?(\w+)": ".{0} of {1} cannot be compiled; "
    "write it with a loop, or a function of numpy",
    r"No implementation of function [^\n]*\n\s*>>> (\w+)": "{0} cannot be compiled with these "
    "arguments; leave out its keywords, give it arrays and not lists, or write a loop",
}


def refusal(name: str, error: Exception, functions: Sequence[Any], instance: Any) -> InputError:
    """Turn numba's `error` into an `InputError` that says where and why an SLA cannot be compiled.

    `name` is the SLA's name, `functions` are the user's functions that were being compiled, and
    `instance` is the SLA's object, or None if the SLA is a function.
    """
    text = _COLOURS.sub("", str(error))
    cause = _missing_attribute(text, instance) or _known_cause(text) or _first_words(text)
    if place := next(_places(text, functions), None):
        file, line = place
    else:
        first = functions[0].__code__
        whole = first.co_filename, first.co_firstlineno, cause
        file, line, cause = next(_unplaced_faults(functions, instance), whole)
    source = linecache.getline(file, line).strip()
    return InputError(
        f"SLA {name} cannot be compiled, at {Path(file).name}, line {line}: {cause}.\n"
        + (f"    {source}\n" if source else "")
        + "  Or remove @mse.jit, to run it as plain Python."
    )


def _places(text: str, functions: Sequence[Any]) -> Iterator[tuple[str, int]]:
    """Yield each (file, line) of the user's code that numba's error `text` mentions.

    The innermost call comes first. Only the files that define `functions` count as the user's.
    """
    # numba may shorten a path, or make it relative.
    files = {Path(each.__code__.co_filename).name: each.__code__.co_filename for each in functions}
    for match in _PLACE.finditer(text):
        if file := files.get(Path(match[1] or match[3]).name):
            yield file, int(match[2] or match[4])


def _unplaced_faults(functions: Sequence[Any], instance: Any) -> Iterator[tuple[str, int, str]]:
    """Yield (file, line, message) for each mistake that numba reports without a line number."""
    for function in functions:
        defined = function.__globals__.keys() | vars(builtins).keys()
        for code in codes_in(function.__code__):
            for step in dis.get_instructions(code):
                name, words = step.argval, ""
                if step.opname == "IMPORT_NAME":
                    words = "move the import to the top of the file"
                elif step.opname == "LOAD_GLOBAL" and name not in defined:
                    words = f"{name} is not defined"
                elif step.opname == "STORE_GLOBAL":
                    words = f"all replicates share the global {name}; keep it in block.memory"
                elif step.opname == "STORE_ATTR" and not hasattr(instance, name):
                    words = _NO_CHANGE if name in BLOCK_ATTRIBUTES else _NO_FIELD.format(name)
                elif name == "zip" and ("strict",) in code.co_consts:
                    words = "leave out zip's strict="
                if words and step.positions and step.positions.lineno:
                    yield code.co_filename, step.positions.lineno, words


def _missing_attribute(text: str, instance: Any) -> str:
    """Return a message if numba's error is about a missing attribute of the block or of `self`.

    The result is "" for any other error.
    """
    pattern = r"Unknown attribute '(\w+)' of type numba\.(\w+)Type"
    if match := re.search(r"Cannot resolve setattr: \(numba\.(\w+)Type[^\n]*\)\.(\w+) =", text):
        if match[1] == "Block":
            return _NO_CHANGE
        return f"self.{match[2]} must be a field of the class, and keep its type"
    if not (match := re.search(pattern, text)):
        return ""
    name, owner = match.groups()
    if owner != "Instance":
        known = BLOCK_ATTRIBUTES if owner == "Block" else ("uniform", "normal")
        return str(unknown("attribute", name, known)).rstrip(".")
    if instance is not None and not hasattr(instance, name):
        return _NO_FIELD.format(name)
    return (
        f"{name} cannot be compiled; a parameter or field may be a number, text, a tuple, an array "
        "or a list of numbers"
    )


def _known_cause(text: str) -> str:
    for pattern, words in _CAUSES.items():
        if match := re.search(pattern, text):
            return words.format(*match.groups())
    return ""


def _first_words(text: str) -> str:
    lines = (line.strip() for line in text.splitlines())
    said = next((line for line in lines if line and not line.startswith("Failed in")), "")
    return f"numba says {said[:120].rstrip('.')!r}; {_LIBRARIES}"
