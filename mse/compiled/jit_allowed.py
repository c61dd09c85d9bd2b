"""The operations that may be compiled, because they give Python's result or raise an error.

Each is allowed for certain types of arguments. tests/plugins/test_jit_operations.py compares the
operations with Python on awkward values, so add a case there with each new rule.
"""

import builtins
import math
import operator
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import types

_SCALARS = {types.boolean: "bool", types.int64: "int", types.float64: "float"}
_OTHER_KINDS = {
    types.UnicodeType: "str",
    types.NoneType: "none",
    types.SliceType: "slice",
    types.RangeType: "range",
}
_MODULES = {"": builtins, "op": operator, "math": math, "np": np, "np.linalg": np.linalg}

_ANY = "[^,=]+"
_NUMBER = "(int|float)"
_SCALAR = "(bool|int|float)"
_ARRAY = f"{_NUMBER}_array"
_ANY_ARRAY = f"{_SCALAR}_array"
_NUMERIC = f"{_NUMBER}(_array)?"
_NUMERIC_OR_BOOL = f"{_SCALAR}(_array)?"
_SEQUENCE = f"{_NUMBER}_(array|list|tuple)"
_LIST = r"\w+_list"
_KEY = r"(?P<key>str|int)_to_\w+_dict,(?P=key)"
_INDEX = "(int|slice|((int|slice|none)(_and_)?)+_tuple|mask)"
_DTYPE = "(,(dtype=)?(bool|int|float)_type)?"

# Each row has a module, names in it, and a pattern for the arguments, as in "float_array,axis=int".
# A name that starts with a dot is a method, whose owner is the first argument.
_RULES = [
    # Python's and numpy's booleans have different arithmetic, so only one operand may be boolean.
    ("op", "add sub mul truediv", f"{_NUMERIC},{_NUMERIC_OR_BOOL}|{_NUMERIC_OR_BOOL},{_NUMERIC}"),
    ("op", "floordiv mod", f"{_NUMERIC},{_NUMERIC}"),
    ("op", "pow", f"{_NUMERIC},(int|float|float_array)|float(_array)?,int_array"),
    ("op", "iadd isub imul itruediv ifloordiv imod ipow", f"{_NUMBER},{_SCALAR}"),
    ("op", "iadd isub imul itruediv", f"float_array,{_NUMBER}"),
    ("op", "neg pos", _NUMERIC),
    ("op", "invert", "bool_array"),
    ("op", "and_ or_ xor", "(bool|int)(_array)?,(bool|int)(_array)?"),
    ("op", "iand ior", "bool,bool"),
    ("op", "lt le gt ge eq ne", f"{_NUMERIC_OR_BOOL},{_NUMERIC_OR_BOOL}|str,str"),
    ("op", "is_ is_not", f"{_ANY},none|none,{_ANY}"),
    ("op", "truth not_", rf"{_SCALAR}|str|none|\w+_(list|tuple|dict)"),
    ("op", "contains", f"{_KEY}|str(_tuple|_list)?,str|(range|int_(array|list|tuple)),int"),
    ("op", "add iadd", r"str,str|(?P<same>\w+_list),(?P=same)"),
    ("op", "mul", f"{_LIST},int|int,{_LIST}"),
    ("op", "matmul", "float_array,float_array"),
    ("op", "getitem", rf"{_ANY_ARRAY},{_INDEX}|\w+_(list|tuple),(int|slice)|{_KEY}"),
    ("op", "setitem", f"{_ANY_ARRAY},{_INDEX},{_SCALAR}|({_LIST},int|{_KEY}),{_ANY}"),
    ("op", "delitem", f"{_KEY}|{_LIST},int"),
    ("", "len zip enumerate list slice print range", ".*"),
    ("", "bool", rf"{_SCALAR}|str|none|\w+_(list|tuple|dict)"),
    ("", "int float", _SCALAR),
    ("", "str", "int|str"),
    ("", "abs", _NUMERIC),
    ("", "round", f"{_NUMBER}|float,int"),
    ("", "pow divmod", f"{_NUMBER},{_NUMBER}"),
    ("", "min max sorted", f"{_SEQUENCE}|{_NUMBER}(,{_NUMBER})+"),
    ("", "sum", f"{_SCALAR}_(array|list|tuple)(,{_NUMBER})?"),
    ("", ".append .extend .insert", f"{_LIST}(,int)?,{_ANY}"),
    ("", ".pop .clear .copy .reverse", f"{_LIST}(,int)?"),
    ("", ".get .pop .setdefault", f"{_KEY}(,({_SCALAR}|none))?"),
    ("", ".keys .values .items .clear .copy", r"\w+_dict"),
    ("math", "exp expm1 log log2 log10 log1p sqrt pow gamma lgamma", f"{_NUMBER}(,{_NUMBER})?"),
    ("math", "sin cos tan asin acos atan atan2 sinh cosh tanh hypot", f"{_NUMBER}(,{_NUMBER})?"),
    ("math", "floor ceil trunc fabs erf erfc isnan isinf isfinite", _NUMBER),
    ("np", "exp expm1 log log2 log10 log1p sqrt sin cos tan arctan tanh", _NUMERIC),
    ("np", "abs fabs sign square isnan isinf isfinite", _NUMERIC),
    ("np", "floor ceil trunc rint round around", "float(_array)?(,int)?"),
    ("np", "minimum maximum add subtract multiply divide", f"{_NUMERIC},{_NUMERIC}"),
    ("np", "power", f"float(_array)?,{_NUMERIC}"),
    ("np", "clip", f"{_NUMERIC},{_NUMBER},{_NUMBER}"),
    ("np", "logical_and logical_or logical_not", "bool(_array)?(,bool(_array)?)?"),
    ("np", "where", f"bool_array|bool(_array)?,{_NUMERIC},{_NUMERIC}"),
    ("np", "float64", _SCALAR),
    ("np", "zeros ones empty eye", f"int(_tuple)?{_DTYPE}"),
    ("np", "zeros_like ones_like empty_like", f"{_ANY_ARRAY}{_DTYPE}"),
    ("np", "full", f"int(_tuple)?,{_SCALAR}"),
    ("np", "full_like .fill", f"{_ANY_ARRAY},{_SCALAR}"),
    ("np", "array asarray", f"({_SCALAR}(_and_)?)+(_array|(_list|_tuple)+)"),
    ("np", "array asarray .astype", f"(bool|int)_(array|list|tuple){_DTYPE}"),
    ("np", "array asarray .astype", f"{_SEQUENCE},(dtype=)?float_type"),
    ("np", "arange", "int(,int)*"),
    ("np", "linspace", f"{_NUMBER},{_NUMBER}(,int)?"),
    ("np", "copy flip .copy .flatten", _ANY_ARRAY),
    ("np", ".reshape", f"{_ANY_ARRAY},(int_tuple|int(,int)*)"),
    ("np", "append", f"{_ARRAY},{_NUMERIC}"),
    ("np", "concatenate", f"({_ARRAY}(_and_)?)+_tuple"),
    ("np", "sum .sum", f"{_ANY_ARRAY}(,(axis=)?int)?"),
    ("np", "any .any all .all mean .mean cumsum .cumsum count_nonzero", _ANY_ARRAY),
    ("np", "prod .prod cumprod .cumprod nansum nanmean nanmin nanmax", "float_array"),
    ("np", "min .min max .max amin amax argmin .argmin argmax .argmax", _ARRAY),
    ("np", "std .std var .var diff sort .sort", _ARRAY),
    ("np", "average", f"{_ARRAY}(,weights={_ARRAY})?"),
    ("np", "median percentile quantile", f"{_ARRAY}(,{_NUMBER})?"),
    ("np", "interp", f"{_NUMERIC},{_SEQUENCE},{_SEQUENCE}"),
    ("np", "dot .dot outer", "float_array,float_array"),
    ("np.linalg", "solve inv", "float_array(,float_array)?"),
]
# These put their last argument into a container like their first.
_STORING = {operator.setitem, np.full_like, ".append", ".extend", ".insert", ".fill", ".setdefault"}
# numba lets these change a read-only array.
_CHANGING = {".fill", ".sort", operator.iadd, operator.isub, operator.imul, operator.itruediv}
_patterns: dict[Any, list[str]] = defaultdict(list)
for _module, _names, _pattern in _RULES:
    for _name in _names.split():
        _patterns[_name if _name[0] == "." else getattr(_MODULES[_module], _name)].append(_pattern)


def plain_type(numba_type: Any) -> Any:
    """Return a numba type with any literal value, and any Optional wrapper, removed."""
    is_optional = isinstance(numba_type, types.Optional)
    return types.unliteral(numba_type.type if is_optional else numba_type)


def kind_of(numba_type: Any) -> str:
    """Return a short name for a numba type, such as "int" or "float_array".

    The rules on which operations may be compiled refer to types by these names.
    """
    numba_type = plain_type(numba_type)
    if isinstance(numba_type, types.Array):
        return f"{kind_of(numba_type.dtype)}_array"
    if isinstance(numba_type, types.List | types.ListType):
        return f"{kind_of(numba_type.dtype)}_list"
    if isinstance(numba_type, types.BaseTuple):
        return "_and_".join(dict.fromkeys(map(kind_of, numba_type))) + "_tuple"
    if isinstance(numba_type, types.DictType):
        return f"{kind_of(numba_type.key_type)}_to_{kind_of(numba_type.value_type)}_dict"
    if isinstance(numba_type, types.DTypeSpec):
        return f"{kind_of(numba_type.dtype)}_type"
    if getattr(numba_type, "typing_key", None) is float:
        return "float_type"
    others = (word for base, word in _OTHER_KINDS.items() if isinstance(numba_type, base))
    is_number = isinstance(numba_type, types.Number)
    return _SCALARS.get(numba_type) or next(others, str(numba_type) if is_number else "object")


def keeps_value(source: Any, target: Any) -> bool:
    """Return whether a value still behaves the same after numba converts it to another type."""
    source, target = plain_type(source), plain_type(target)
    if isinstance(source, types.BaseTuple) and isinstance(target, types.BaseTuple):
        return all(map(keeps_value, source, target))
    kinds = kind_of(source), kind_of(target)
    return kinds[0] in ("none", kinds[1]) or kinds == ("int", "float")


def is_allowed(operation: Any, arguments: Sequence[Any], kinds: Sequence[str]) -> bool:
    """Return whether a function, or a method such as ".sum", may be compiled.

    Args:
        operation: the function, or the method's name after a dot.
        arguments: numba's types for the positional arguments.
        kinds: the short name of each argument's type, such as "float_array" (see `kind_of`).
    """
    if not any(re.fullmatch(each, ",".join(kinds)) for each in _patterns.get(operation, ())):
        return False
    first: Any = plain_type(arguments[0]) if arguments else None
    if operation in _CHANGING and isinstance(first, types.Array) and not first.mutable:
        return False
    # numpy's True + True is True, so only a True or False that is written out may become a number.
    if operation not in _STORING or isinstance(arguments[-1], types.BooleanLiteral):
        return True
    value = getattr(arguments[-1], "dtype", None) if operation == ".extend" else arguments[-1]
    return value is not None and keeps_value(
        value, getattr(first, "value_type", None) or first.dtype
    )
