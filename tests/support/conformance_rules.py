"""Ten rules that between them use every part of a block, each written for every route.

A rule sets the variable `limit`. `plain` serves plain Python, `@mse.jit` and, if the IWC's protocol
has what the rule needs, a program. No rule shares code with the package.
"""

from typing import NamedTuple


class Rule(NamedTuple):
    plain: str
    vector: str
    r: str
    r_vector: str
    suits_a_program: bool = True


RULES = {
    "need and year": Rule(
        *["limit = b.need / 2 + (b.year - 2000) / b.block_years + 0 * b.latest_cv"] * 2,
        *["limit <- b$need / 2 + (b$year - 2000) / b$block_years + 0 * b$latest_cv"] * 2,
    ),
    "helper and parameter": Rule(
        *["limit = rate * lower(b.latest_estimate, b.latest_cv)"] * 2,
        *["limit <- rate * lower(b$latest_estimate, b$latest_cv)"] * 2,
    ),
    "surveys by age": Rule(
        "limit = 0.01 * (b.estimates * 0.95 ** (b.year - b.survey_years)).sum()",
        "limit = 0.01 * np.nansum(b.estimates * 0.95 ** (b.year - b.survey_years[:, None]), 0)",
        "limit <- 0.01 * sum(b[['estimates']] * 0.95^(b$year - b$survey_years))",
        "limit <- 0.01 * colSums(b$estimates * 0.95^(b$year - b$survey_years), na.rm = TRUE)",
    ),
    "number of surveys": Rule(
        "limit = 3.0 * len(b.survey_years) + 0.001 * b.estimates[0]",
        "limit = 3.0 * b.held.sum(0) + 0.001 * b.estimates[0] + np.zeros(b.replicates)",
        "limit <- 3 * length(b$survey_years) + 0.001 * b$estimates[1]",
        "limit <- 3 * colSums(b$held) + 0.001 * b$estimates[1, ] + numeric(b$replicates)",
    ),
    "zero estimates": Rule(
        "limit = (np.log(1 + b.lognormal_estimates) / b.cvs).sum() + np.nansum(b.alphas) / 99",
        "limit = np.nansum(np.log(1 + b.lognormal_estimates) / b.cvs, 0)\n"
        "limit += np.nansum(b.alphas, 0) / 99",
        "limit <- sum(log(1 + b$lognormal_estimates) / b$cvs) + sum(b$alphas, na.rm = TRUE) / 99",
        "limit <- colSums(log(1 + b$lognormal_estimates) / b$cvs, na.rm = TRUE) +\n"
        "colSums(b$alphas, na.rm = TRUE) / 99",
        suits_a_program=False,
    ),
    "strikes by age": Rule(
        "limit = 20 + 0.01 * (b.strikes * 0.9 ** (b.year - b.strike_years)).sum()",
        "limit = 20 + 0.01 * (b.strikes * 0.9 ** (b.year - b.strike_years[:, None])).sum(0)",
        "limit <- 20 + 0.01 * with(b, sum(strikes * 0.9^(year - strike_years)))",
        "limit <- 20 + 0.01 * with(b, colSums(strikes * 0.9^(year - strike_years)))",
    ),
    "sexes and bycatch": Rule(
        *[
            "limit = 9 + 0.03 * b.male_strikes[-1] + 0.01 * b.female_strikes[-7]\n"
            "limit = limit + 0.02 * b.bycatch[-1, 0] + 0.01 * b.bycatch[-8, 1]"
        ]
        * 2,
        "n <- nrow(b$bycatch); limit <- 9 + 0.03 * b$male_strikes[n] +\n"
        "0.01 * b$female_strikes[n - 6] + 0.02 * b$bycatch[n, 1] + 0.01 * b$bycatch[n - 7, 2]",
        "n <- nrow(b$bycatch); limit <- 9 + 0.03 * b$male_strikes[n, ] +\n"
        "0.01 * b$female_strikes[n - 6, ] + 0.02 * b$bycatch[n, 1] + 0.01 * b$bycatch[n - 7, 2]",
    ),
    "memory": Rule(
        "limit = min(rate * b.latest_estimate, b.memory.get('last', 10.0) + 7)\n"
        "b.memory['last'] = limit",
        "limit = np.minimum(rate * b.latest_estimate, b.memory.get('last', 10.0) + 7)\n"
        "b.memory['last'] = limit",
        *[
            "limit <- pmin(rate * b$latest_estimate, or(b$memory$last, 10) + 7)\n"
            "b$memory$last <- limit"
        ]
        * 2,
    ),
    "replaced memory": Rule(
        *[
            "limit = b.memory.get('last', 10.0) + b.latest_estimate / 999\n"
            "b.memory = {'last': limit}"
        ]
        * 2,
        *[
            "limit <- or(b$memory$last, 10) + b$latest_estimate / 999\n"
            "b$memory <- list(last = limit)"
        ]
        * 2,
    ),
    "random numbers": Rule(
        *["limit = b.random.uniform(5, 9) + b.random.normal(20, 2) * b.random.uniform()"] * 2,
        *["limit <- b$random$uniform(5, 9) + b$random$normal(20, 2) * b$random$uniform()"] * 2,
        suits_a_program=False,
    ),
}

_PYTHON = """
import numpy as np
{imports}
def lower(estimate, cv):
    return estimate * np.exp(-1.645 * cv)
{mark}
def block_limit(b, rule=0, rate=0.01):
    limit = -1.0
{rules}
    return limit
"""
_R = """
vectorised <- {is_vector}
lower <- function(estimate, cv) estimate * exp(-1.645 * cv)
or <- function(value, otherwise) if (is.null(value)) otherwise else value
block_limit <- function(b, rule = 0L, rate = 0.01) {{
{rules}
  limit
}}
"""
# The program has a small stand-in for numpy, whose import would be most of its time.
_PROGRAM = """
import math, operator, os
class Vector(list):
    def sum(self): return sum(self)
    def __getitem__(self, i):
        return list.__getitem__(self, i[0])[i[1]] if type(i) is tuple else list.__getitem__(self, i)
    def __rsub__(self, x): return Vector(x - each for each in self)
    def __rpow__(self, x): return Vector(x ** each for each in self)
    def __mul__(self, other): return Vector(map(operator.mul, self, other))
class b:
    rows = [[*map(float, line.split())] for line in open("SLAUSE.DAT") if line[0] != "#"]
    (first, year), (need, block_years) = rows[:2]
    catches, surveys = rows[2 : 2 + int(year - first)], rows[3 + int(year - first) :]
    strike_years, male_strikes, female_strikes = map(Vector, [*zip(*catches)][:3])
    strikes = Vector(row[1] + row[2] for row in catches)
    bycatch = Vector(row[3:5] for row in catches)
    survey_years, estimates, cvs = map(Vector, zip(*surveys))
    latest_estimate, latest_cv = estimates[-1], cvs[-1]
    memory = {{"last": float(open("last").read())}} if os.path.exists("last") else {{}}
np = math
{python}
limit = block_limit(b, int(os.environ["SLA_RULE"]), float(os.environ["SLA_RATE"]))
for name, value in b.memory.items():
    with open(name, "w") as file: file.write(repr(value))
with open("SLAUSE.OUT", "w") as file: file.write(repr(limit))
"""


def _python(field, mark=""):
    rules = "\n".join(
        f"    if rule == {number}:\n        " + getattr(rule, field).replace("\n", "\n        ")
        for number, rule in enumerate(RULES.values())
    )
    return _PYTHON.format(imports="import mse" if mark else "", mark=mark, rules=rules)


def _r(field):
    rules = "\n".join(
        f"  if (rule == {number}) {{\n{getattr(rule, field)}\n}}"
        for number, rule in enumerate(RULES.values())
    )
    return _R.format(is_vector=str(field == "r_vector").upper(), rules=rules)


# Each route's file, which holds every rule. Its parameter `rule` chooses one.
FILES = {
    "plain.py": _python("plain"),
    "vector.py": _python("vector", "@mse.vectorised"),
    "compiled.py": _python("plain", "@mse.jit"),
    "plain.R": _r("r"),
    "vector.R": _r("r_vector"),
    "program.py": _PROGRAM.format(python=_python("plain").replace("import numpy as np", "")),
}
