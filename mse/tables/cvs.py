"""The CV of each survey in a table: as given, or from a standard error or 95% limits."""

import math
from collections.abc import Sequence

from mse._util.listing import listed
from mse.errors import warn
from mse.tables.header import Column
from mse.tables.reader import Row, Table

_NORMAL_97_5 = 1.959963984540054
# No survey is this precise. A standard error that implies less is that of the logarithm.
_SMALLEST_CV = 0.002
# A CV under this is probably a fraction that was typed with a percent sign.
_SMALLEST_PLAUSIBLE_CV = 0.01


def _limit_column(side: str, *short_names: str) -> Column:
    """Return the `Column` for a survey's lower or upper 95% confidence limit.

    `side` is "lower" or "upper". The column's accepted headings are built from that word and from
    `short_names`, such as "lcl".
    """
    words = ("", "ci", "cl", "limit", "bound", "confidence limit")
    names = [*short_names, *(f"{side} {word}" for word in words), f"ci {side}"]
    names += [form.format(name) for name in names for form in ("95 {}", "{} 95")]
    names += [f"{side} 95 {word}" for word in words]
    return Column.optional(side, "count", *names, on_demand=True)


_SE_NAMES = ("standard error", "std error", "std err", "se n", "se estimate", "standardfejl")
IN_PLACE_OF_CV = (
    Column.optional("se", "count", *_SE_NAMES, on_demand=True),
    _limit_column("lower", "lci", "lcl", "l95", "conf low"),
    _limit_column("upper", "uci", "ucl", "u95", "conf high"),
)
CV_SOURCES = ("cv", "se", "lower")


def read_cvs(table: Table, rows: Sequence[Row]) -> dict[Row, float]:
    """Return the CV of each of `rows`, and warn of those that had to be derived.

    A row's own CV is preferred, then its standard error, then its 95% limits. The estimates must be
    above zero.
    """
    cvs: dict[Row, float] = {}
    derived: dict[str, list[str]] = {}
    for row in rows:
        if row["cv"] is not None:
            cvs[row] = row["cv"]
            continue
        if row["se"] is not None:
            cvs[row], source = _from_standard_error(row), f"{table.heading('se')!r} / estimate"
        elif row["lower"] is not None and row["upper"] is not None:
            cvs[row] = _from_limits(row)
            source = f"{table.heading('lower')!r} and {table.heading('upper')!r}"
            source += ", as lognormal 95% limits"
        else:
            raise row.error(
                "cv", "an estimate above zero needs a cv, a standard error or both its 95% limits"
            )
        derived.setdefault(source, []).append(f"{row['year']} ({cvs[row]:.3g})")
    if tiny := [row for row in rows if 0 < (row["cv"] or 0) < _SMALLEST_PLAUSIBLE_CV]:
        problem = f"the CV is read as {tiny[0]['cv']:g}, which is too small for a survey of whales"
        warn(str(tiny[0].error("cv", f"{problem}; a CV of 40% is written 0.4 or 40%")))
    for source, years in derived.items():
        warn(f"{table.path}: the CV of {listed(years, form=str)} is worked out from {source}.")
    return cvs


def _from_standard_error(row: Row) -> float:
    """Return CV = standard error / estimate."""
    cv = row["se"] / row["estimate"]
    if cv < _SMALLEST_CV:
        raise row.error(
            "se",
            f"a standard error of {row['se']:g} would make the CV {cv:.2g}; it must be in the "
            "estimate's units, not on the log scale",
        )
    return cv


def _from_limits(row: Row) -> float:
    """Return CV = √(exp(σ²) − 1), where σ = ln(upper / lower) / (2 × 1.96)."""
    if not 0 < row["lower"] < row["estimate"] < row["upper"]:
        raise row.error("lower", "95% limits must be above zero, with the estimate between them")
    log_sd = math.log(row["upper"] / row["lower"]) / (2 * _NORMAL_97_5)
    # Rounded, since the last digits of a logarithm vary from one machine to another.
    return float(f"{math.sqrt(math.expm1(min(log_sd**2, 700))):.6g}")
