"""Each allowed operation gives Python's value when compiled, or raises so that Python takes over.

A case is a line of code whose last expression is compared. It may use the floats x and y, the whole
numbers i and j, the float arrays a and b, and the array of whole numbers n. Compiling is slow, so
the cases of a group are branches of one function. The cases in OTHERS take several minutes, and
run only if the environment variable MSE_TEST_ALL_JIT_OPERATIONS is set.
"""

import builtins
import itertools
import math
import os
import re
import textwrap

import numba
import numpy as np
import pytest

from mse._util.arrays import read_only
from mse.compiled.jit_checked import with_checks
from mse.compiled.jit_inspection import refused_constructs
from mse.compiled.python_rules import jitted

pytestmark = pytest.mark.slow

NAN, INF = math.nan, math.inf
RANDOM = np.random.default_rng(1)
# The first value of each list is an ordinary one.
FLOATS = [2.26, 1.5, 0.0, -0.0, 0.5, 2.5, -2.5, -1.0, 4.65, 2.675, 1e19, 1e308, NAN, INF, -INF]
FLOATS += RANDOM.normal(0, 50, 8).round(3).tolist()
INTS = [2, 1, 0, -1, -7, 3, 64, 2**31 - 1]
ARRAYS = [
    *([3.0, 1.25, 2.0], [0.5, 1.0, 4.0], [], [2.0], [0.0, 0.0, 0.0], [4.65, -2.5, 0.5]),
    *([NAN, 1.0, 2.0], [2.0, NAN, 1.0], [1.0, INF, -INF], RANDOM.integers(1, 9, 40) / 4),
]
INT_ARRAYS = [[2, 1, 1], [], [0, -1, 3], [-4, 0, 70]]
VALUES = {"x": FLOATS, "y": FLOATS[1:], "i": INTS, "j": INTS[1:]}
VALUES["a"] = [read_only(np.array(each, np.float64)) for each in ARRAYS]
VALUES["b"] = VALUES["a"][1:]
VALUES["n"] = [read_only(np.array(each, np.int64)) for each in INT_ARRAYS]


def each(template, words):
    return [template.replace("#", word) for word in words.split()]


EVERYDAY = [
    *each("x # y", "+ - * / // % ** < <= == != and or"),
    *each("i # j", "+ - * / // % > >= & | ^"),
    *each("x # i", "* // % ** =="),
    *each("i # x", "/ % **"),
    *each("v = i; v #= j; v", "+ //"),
    *each("#(x)", "int round abs bool float - not math.floor math.isnan"),
    *each("math.#(x)", "exp log sqrt"),
    *each("#(x, y)", "min max math.log"),
    *("i ** min(j, 99)", "v = i; v **= min(j, 99); v"),
    *("round(x, 1)", "round(x, 2)", "round(x * 4, -1)", "round(x, i)", "x ** 2", "min(x, i, 3)"),
    *("(x > 1) * y", "(x > 1) + i", "(x > 1) & (y > 1)", "0 < x < y", "x if i else j"),
    *("a[i]", "digest(a[j:i])", "digest(a[a > y])", "min(a)", "sum(a)", "a.max()", "a.mean()"),
    *("digest(a ** y + 1)", "len([1 / (v - x) for v in (1.5, 2.5)])"),
    "v = x; f = lambda z: z + v; v = y; f(1)",
    "v = None if x < 1 else x; 0.0 if v is None else v",
    "v = None if x < 1 else x; v // 2",
]
OTHERS = [
    *each("math.#(x)", "ceil trunc expm1 log2 log10 log1p erf erfc gamma lgamma fabs isinf"),
    *each("math.#(x)", "sin cos tan atan sinh cosh tanh isfinite"),
    *each("math.#(1 / x)", "asin acos"),
    *each("#(x, y)", "pow math.pow math.hypot math.atan2 np.minimum np.maximum np.power"),
    *("pow(i, j % 99)", "divmod(x, y)[1]", "i in range(5)", "i in n", "i in (1, 2)"),
    *each("digest(a # b)", "+ - * / // % ** <"),
    *each("digest(n # j)", "+ * / // %"),
    *each("digest(np.#(a))", "exp expm1 log log2 log10 log1p sqrt sin cos tan arctan tanh"),
    *each("digest(np.#(a))", "abs fabs sign floor ceil trunc rint isnan isinf isfinite square"),
    *each("digest(np.#(a))", "round sort cumsum cumprod diff flip copy"),
    *each("digest(np.#(n))", "exp abs sign sort cumsum diff ones_like"),
    *each("np.#(x)", "exp log sqrt sign floor rint round isnan float64"),
    *each("np.#(a)", "sum prod mean std var min max amin argmin argmax median any all average"),
    *each("np.#(a)", "nansum nanmean nanmin nanmax count_nonzero"),
    *each("np.#(n)", "sum mean std max median"),
    *each("a.#()", "sum prod std var min argmax any"),
    *each("digest(np.#(a, b))", "minimum maximum add subtract multiply divide power append"),
    *each("#(a)", "max len"),
    *each("digest(np.#(min(i, 4)))", "zeros ones arange eye"),
    *("np.round(x, 1)", "digest(np.round(a * 2, 1))", "digest(n ** j)", "digest(x ** n)"),
    *("digest(a ** i)", "digest(a ** 0.5)", "digest(-a)", "digest(n / n)", "digest(a[::-i])"),
    *("np.percentile(a, x)", "np.quantile(a, 1 / x)", "np.average(a, weights=b)"),
    *("np.interp(x, b, a)", "np.interp(x, [0, 2], [1.0, y])"),
    *("digest(np.clip(a, y, x))", "digest(np.where(a > 1, b, i))"),
    *("np.where(x > 1, y, 0) * 2", "digest(np.where(a > 1)[0])", "digest(~(a > 1) | (b > 1))"),
    *("digest(np.logical_and(a > 1, np.logical_not(b > 1)))", "digest(a[1:][~np.isnan(a[1:])])"),
    *("(a > 1).sum()", "(a > 1).mean()", "sum(a > 1)", "digest(np.cumsum(a > 1))", "sum(n)"),
    *("digest(n.astype(np.float64))", "digest((a > 1) * b)", "digest(np.zeros(2, np.int64))"),
    *("digest(np.array([v * 2 for v in a]))", "digest(np.array([v for v in a if v > 1]))"),
    *("digest(np.array([[x, i], [1, y]]).sum(axis=0))", "digest(np.asarray((x, y)))"),
    *("digest(np.full(2, x))", "digest(np.full_like(a, i))", "digest(np.concatenate((a, n)))"),
    *("digest(np.linspace(x, y, 5))", "digest(np.linspace(0, 1, min(i, 9)))"),
    *("digest(np.outer(a, b).T[1:, ::-1])", "np.outer(a, b)[i, j]", "a.copy() @ b.copy()"),
    *("np.dot(a.copy(), b.copy())", "digest(a.copy().reshape(-1, 1).flatten())"),
    "digest(np.linalg.solve(np.array([[x, 1.0], [1.0, y]]), np.ones(2)))",
    "digest(np.linalg.inv(np.array([[x, 1.0], [1.0, y]])))",
    *each("v = a.copy(); w = v; w #= x; digest(v)", "+ - * /"),
    *each("v = a.copy(); v[#] = x; digest(v)", "i i: ::-i v>0.7"),
    *("v = a.copy(); v.sort(); digest(v)", "v = a.copy(); v.fill(i); digest(v)"),
    *("v, w, _ = a; v - w", "sorted(a)[0]", "v = [x, y]; w = v; w += [1.0]; v[i]"),
    *each("v = list(a); v.#; digest(np.array(v))", "append(i) pop() pop(i) reverse()"),
    *each("v = list(a); v.#; digest(np.array(v))", "insert(i,x) extend([y]) clear()"),
    *("digest(np.array(list(a)[i:j:-1] + [x] * 2))", "v = [x, y]; del v[j]; v[0]"),
    *("v = [(i, x)]; v.append((j, y)); v[1][1]", "(1.5, 2.5)[j]", "v = [0]; v.append(x); v[1]"),
    *("sum([k * v for k, v in enumerate(a)])", "max([v - w for v, w in zip(a, b)])"),
    *("1 if [v for v in a if v > 1] else 2", "assert x > 1, 'low'; x", "f'k{i}' in {'k2': x}"),
    "v = {'k': x}; v.get('m', i) + v.setdefault('m', y) + v.pop('k') + len(v)",
    "v = {i: x}; v[j] = y; sum([k * w for k, w in v.items()])",
    *("v = None if x < 1 else y; not v", "v = x; w = [v for v in a]; v + len(w)"),
    *("digest(np.zeros(2, dtype=float))", "digest(np.array([x, y], dtype=np.float64))"),
    "v = {'k': x}; v.get('k' if i else 'm') == 0",
    "v, w = x, y\nfor _ in range(3):\n    v, w = w, v + w\nv",
    "v = x\ndef f():\n    nonlocal v\n    v += 1\nf(); f(); v",
]
# Each of these can give another value than Python. The words are from its warning.
REFUSED = {
    "if x > 1:\n    v = y\nelif x < 1:\n    v = 2\nv": "may have no value",
    "for v in range(i):\n    pass\nv": "may have no value",
    "(x > 1) + (y > 1)": "`+` with (bool, bool)",
    "digest((a > 1) + (a > 2) + 1)": "`+` with (bool array, bool array)",
    "~(x > 1)": "`~` with (bool)",
    "i << j": "`<<`",
    "v = x > 1 and y; v + (y > 1)": "turn bool into float",
    "np.float32(x) * 0.1": "float32()",
    "round(i, -1)": "round() with (int, int)",
    "v = [0, 0]; v[0] = x; v[0]": "storing with (int list, int, float)",
    "x in [1, 2]": "`in`",
    "v = a.copy(); v += v[::-1]; digest(v)": "`+=` with (float array, float array)",
    "digest(a[b > 1])": "indexing with (float array, bool array)",
    "[v for v in {8, 1, i}][0]": "a set",
}


def digest(values):
    """Return a number that changes with an array's size and with any of its elements."""
    total = 0.0
    for value in values.flatten():
        if math.isfinite(value):
            total = 1.01 * total + 1 + math.copysign(math.log1p(abs(1.0 * value)), value)
        else:
            total = 1.01 * total + (1000 if value > 0 else 2000 if value < 0 else 3000)
    return total


def functions_of(cases):
    """Return `f(case, x, y, i, j, a, b, n)` plain and for compiling, and the case of each line."""
    lines, owners = [f"def f(case, {', '.join(VALUES)}):"], [None, None]
    for number, case in enumerate(cases):
        last = re.split(r"; |\n", case)[-1]
        body = f"{case.removesuffix(last)}return 1.0 * ({last})"
        # Each case has its own local variables.
        body = re.sub(r"(?<![\w'])([vwfk_])(?![\w'{])", rf"\g<1>{number}", body)
        lines += [f"    if case == {number}:", *textwrap.indent(body, " " * 8).splitlines()]
        owners += [case] * (len(lines) + 1 - len(owners))
    plain = {"math": math, "np": np, "digest": digest, "__name__": __name__}
    checked = {name: with_checks(value) for name, value in (vars(builtins) | plain).items()}
    checked["digest"] = numba.njit(digest)
    for scope in (plain, checked):
        exec("\n".join([*lines, "    return 0.0"]), scope)
    return plain["f"], jitted(checked["f"]), owners


def inputs_for(case):
    """Return every combination of the values of the variables that a case uses."""
    used = set(re.findall(r"\b\w\b", case))
    return itertools.product(*(v if name in used else v[:1] for name, v in VALUES.items()))


def outcome(function, *arguments):
    try:
        return function(*arguments)
    except Exception as error:
        return error


def differences(cases):
    """Yield words for each case that is refused, or gives another value than Python."""
    plain, inner, owners = functions_of(cases)
    compiled = numba.njit(lambda *arguments: inner(*arguments))
    compiled(-1, *next(inputs_for("")))
    yield from (f"{owners[line]}: {cause}" for _, line, cause in refused_constructs(inner))
    for number, case in enumerate(cases):
        for row, values in enumerate(inputs_for(case)):
            got = outcome(compiled, number, *values)
            if isinstance(got, Exception):
                if row == 0:
                    yield f"{case} raises {got!r} for ordinary values"
                continue
            # A number in an SLA may be Python's or numpy's, and compiled code cannot tell.
            as_numpy = [*map(np.float64, values[:2]), *map(np.int64, values[2:4]), *values[4:]]
            wanted = [outcome(plain, number, *each) for each in (values, as_numpy)]
            if wanted != [pytest.approx(got, rel=1e-12, abs=1e-300, nan_ok=True)] * 2:
                yield f"{case} gives {got}, not {wanted}, for {values}"
                break


# The time to compile a function grows faster than its length.
GROUPS = [EVERYDAY[start : start + 12] for start in range(0, len(EVERYDAY), 12)]
if os.environ.get("MSE_TEST_ALL_JIT_OPERATIONS"):
    GROUPS += [OTHERS[start : start + 6] for start in range(0, len(OTHERS), 6)]


# The extreme values make numpy warn in the plain version of an operation.
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("cases", GROUPS)
def test_allowed_operations_give_pythons_value_or_raise(cases):
    assert list(differences(cases)) == []


def test_operations_that_differ_from_python_are_refused_by_name():
    _, function, owners = functions_of(REFUSED)
    function.compile(tuple(map(numba.typeof, (0, *next(inputs_for(""))))))
    causes = dict.fromkeys(REFUSED, "")
    for _, line, cause in refused_constructs(function):
        causes[owners[line]] += cause
    assert {case: causes[case] for case in REFUSED if REFUSED[case] not in causes[case]} == {}
