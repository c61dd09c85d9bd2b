"""Split pooled abundance estimates over sub-areas, and find substitutes for zero estimates.

A substitute, or pseudo-estimate, is a small positive estimate that a lognormal likelihood can use.
The methods follow Butterworth and Miyashita (Annex F).
"""

import itertools
import math
import numbers
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from mse._util.arguments import HIGHEST_LIKELY_CV
from mse._util.public_calls import public
from mse.definition.history import PSEUDO_ESTIMATE_CV, PSEUDO_ESTIMATE_PER_ALPHA
from mse.errors import InputError, warn
from mse.tables import Column, Row, Selection, read_table
from mse.tables.body import is_summary_label
from mse.tables.checks import check_one_stock
from mse.tables.frames import FileOrFrame, TableSource, table_source
from mse.tables.selection import Choices, folded

__all__ = ["prorate", "pseudo_estimate", "pseudo_estimates"]

_SHARED_COLUMNS = (
    Column("sub_area", "text", ("stratum", "block", "region", "delområde"), blank_ok=True),
    Column.optional("year", "year", "yr", "survey year", "år", "aar"),
    Column.optional("survey", "text", "cruise", "togt"),
    Column(
        "sightings",
        "count",
        ("n", "primary sightings", "number of sightings", "no of sightings", "observationer"),
    ),
)
_EFFORT = Column("effort", "count", ("L", "distance", "research distance", "length", "indsats"))
_AREA = Column("area", "count", ("A", "size", "area size", "areal"))
_ESTIMATE = Column("estimate", "count", ("P", "abundance", "abundance estimate", "estimat"))


@public()
def prorate(
    path: FileOrFrame,
    *,
    estimate: float,
    cv: float | None = None,
    by_survey: bool = False,
    columns: Choices = None,
    where: Choices = None,
) -> pd.DataFrame:
    """Split a pooled `estimate` over sub-areas, in proportion to sightings × area / effort.

    The whole estimate is split separately for each survey, and each sub-area's results are then
    averaged over the surveys. All sub-areas get the same CV, chosen so that their sum has the
    pooled `cv` if they are treated as independent.

    Args:
        path: a file or data frame with columns `sub_area`, `sightings`, `area` and `effort`. If
            there are several surveys, it also needs a `year` or `survey` column.
        estimate, cv: the pooled estimate and its CV.
        by_survey: if true, return a row for each survey and sub-area, without averaging.
        columns, where: the columns and rows to read, as for `read_surveys`.

    Returns:
        A data frame with a row for each sub-area. A sub-area with no sightings also gets `alpha`
        (the estimate that one sighting would have given) and a pseudo-estimate.
    """
    _require_positive("the pooled estimate", estimate)
    if cv is not None:
        _require_positive("the pooled CV", cv)
        if cv > HIGHEST_LIKELY_CV:
            warn(f"the pooled CV of {cv:g} is {cv:.0%}; if you mean {cv:g}%, write {cv / 100:g}")
    source = table_source(path, "sub-areas")
    frame = _read(source, Selection.of(columns, where), (_EFFORT, _AREA), _check_effort)
    _check_surveys(frame, estimate, source)

    frame["weight"] = frame["sightings"] * frame["area"] / frame["effort"]
    scale = estimate / frame.groupby("survey")["weight"].transform("sum")
    frame["estimate"] = frame["weight"] * scale
    frame["alpha"] = frame["area"] / frame["effort"] * scale
    if by_survey:
        return frame

    sub_areas = frame.groupby("sub_area", sort=False, as_index=False)
    result = sub_areas.agg(sightings=("sightings", "sum"), estimate=("estimate", "mean"))
    # α is the estimate from one sighting with the pooled effort. Each survey has a row for every
    # sub-area, so the mean of `scale` over the rows equals its mean over the surveys.
    pooled = sub_areas.agg(area=("area", "mean"), effort=("effort", "sum"))
    result["alpha"] = scale.mean() * pooled["area"] / pooled["effort"]
    is_zero = result["sightings"] == 0
    shared_cv = math.nan if cv is None else cv * estimate / math.hypot(*result["estimate"])
    result.insert(3, "cv", pd.Series(shared_cv, index=result.index).mask(is_zero))
    result["alpha"] = result["alpha"].where(is_zero)
    return _with_pseudo_estimates(result)


@public()
def pseudo_estimates(
    path: FileOrFrame, *, by_survey: bool = False, columns: Choices = None, where: Choices = None
) -> pd.DataFrame:
    """Compute a pseudo-estimate for each sub-area from its surveys that had sightings.

    A pseudo-estimate is a small positive estimate, with a CV, that replaces a zero estimate in a
    lognormal likelihood.

    Args:
        path: a file or data frame with columns `sub_area`, `sightings` and `estimate`. If a
            sub-area has several surveys, it also needs a `year` or `survey` column.
        by_survey: if true, return a row for each survey and sub-area, without averaging.
        columns, where: the columns and rows to read, as for `read_surveys`.

    Returns:
        A data frame with a row for each sub-area. The column `alpha` is the estimate per sighting,
        averaged over the sub-area's surveys.
    """
    source = table_source(path, "sub-areas")
    frame = _read(source, Selection.of(columns, where), (_ESTIMATE,), _check_estimate)
    frame["alpha"] = frame["estimate"] / frame["sightings"].where(frame["sightings"] > 0)
    result = frame.groupby("sub_area", sort=False, as_index=False).agg(
        surveys=("alpha", "count"), alpha=("alpha", "mean")
    )
    if unseen := result.loc[result["surveys"] == 0, "sub_area"].tolist():
        raise InputError(
            f"{source}: no survey of {', '.join(map(repr, unseen))} has a sighting, so none shows "
            "the estimate per sighting; add a survey with sightings, or prorate a pooled estimate."
        )
    return _with_pseudo_estimates(frame if by_survey else result)


@public()
def pseudo_estimate(alpha: float) -> pd.DataFrame:
    """Return the pseudo-estimate and CV that replace a zero estimate in a lognormal likelihood.

    Args:
        alpha: the estimate that one sighting would have given.

    Returns:
        One row, with `alpha`, `pseudo_estimate` and `pseudo_cv`.

    Example:
        >>> from mse.abundance import pseudo_estimate
        >>> pseudo_estimate(98.6).round(3)
           alpha  pseudo_estimate  pseudo_cv
        0   98.6             42.0      0.603
    """
    _require_positive("alpha", alpha)
    return _with_pseudo_estimates(pd.DataFrame({"alpha": [float(alpha)]}))


def _with_pseudo_estimates(frame: pd.DataFrame) -> pd.DataFrame:
    """Add the columns `pseudo_estimate` and `pseudo_cv`, which replace a zero abundance estimate.

    Both are NaN in a row that has no `alpha`, the estimate that one sighting would have given.
    """
    return frame.assign(
        pseudo_estimate=frame["alpha"] * PSEUDO_ESTIMATE_PER_ALPHA,
        pseudo_cv=pd.Series(PSEUDO_ESTIMATE_CV, index=frame.index).where(frame["alpha"].notna()),
    )


def _read(
    path: TableSource, selection: Selection, columns: Sequence[Column], check: Callable[[Row], None]
) -> pd.DataFrame:
    """Read and check a table of sub-areas, and return a row for each survey of each sub-area.

    The `year` and `survey` columns are joined into a single `survey` label.
    """
    table = read_table(path, (*_SHARED_COLUMNS, *columns), selection=selection)
    rows = [row for row in table.rows if not is_summary_label(row["sub_area"] or "")]
    if not rows:
        raise InputError(f"{path} holds no sub-areas.")
    check_one_stock(table, rows)
    labels = [name for name in ("year", "survey") if any(row[name] for row in rows)]
    records: list[dict[str, Any]] = []
    seen: dict[tuple[str, str], Row] = {}
    spellings: dict[tuple[str, str], str] = {}

    def label(row: Row, name: str) -> str:
        """Return the text in a row's column `name`, spelled as it was where it first appeared.

        Texts that differ only in case, spacing or Unicode form count as the same label.
        """
        text = str(row[name])
        words = unicodedata.normalize("NFKC", text).casefold().split()
        return spellings.setdefault((name, " ".join(words)), text)

    for row in rows:
        for name in ("sub_area", *labels):
            if row[name] is None:
                raise row.error(name, "a value is needed in every row")
        sub_area, survey = label(row, "sub_area"), " ".join(label(row, name) for name in labels)
        if (first := seen.setdefault((survey, sub_area), row)) is not row:
            raise row.error(
                "sub_area",
                f"{row['sub_area']!r} is also on line {first.line}; "
                "tell its surveys apart in a column 'year' or 'survey'",
            )
        if row["sightings"] < 0 or not row["sightings"].is_integer():
            raise row.error("sightings", "the sightings must be a whole number, 0 or more")
        check(row)
        records.append(
            {"sub_area": sub_area, "survey": survey, "sightings": int(row["sightings"])}
            | {column.name: row[column.name] for column in columns}
        )
    sub_areas = list(dict.fromkeys(record["sub_area"] for record in records))
    for one, other in itertools.combinations(sub_areas, 2):
        if folded(one) == folded(other):
            warn(f"{path}: {one!r} and {other!r} are read as two sub-areas; check their spelling.")
    table.warn_of_unread(columns[0].name)
    return pd.DataFrame(records)


def _check_surveys(frame: pd.DataFrame, estimate: float, path: TableSource) -> None:
    """Check that the pooled abundance `estimate` can be split over sub-areas by each survey.

    Each survey must have a row for every sub-area. Its total sightings must be above zero, and must
    not exceed `estimate`.
    """
    for survey, rows in frame.groupby("survey", sort=False):
        name = f"the survey {survey!r}" if survey else "the survey"
        if absent := sorted(set(frame["sub_area"]) - set(rows["sub_area"])):
            raise InputError(
                f"{path}: {name} has no row for {', '.join(map(repr, absent))}; "
                "each survey must cover every sub-area of the pooled estimate."
            )
        if not (sightings := rows["sightings"].sum()):
            raise InputError(f"{path}: {name} has no sightings by which to split the estimate.")
        if estimate < sightings:
            raise InputError(
                f"the pooled estimate, {estimate:g}, is less than the {sightings} sightings of "
                f"{name}; write it without a thousands separator."
            )


def _check_effort(row: Row) -> None:
    for name in ("effort", "area"):
        if row[name] <= 0:
            raise row.error(name, f"the {name} must be above zero")


def _check_estimate(row: Row) -> None:
    if row["estimate"] < 0:
        raise row.error("estimate", "an estimate must be 0 or more")
    if (row["estimate"] == 0) != (row["sightings"] == 0):
        raise row.error("estimate", "an estimate is zero when, and only when, nothing was sighted")


def _require_positive(name: str, value: float) -> None:
    if not (isinstance(value, numbers.Real) and 0 < float(value) < math.inf):
        raise InputError(f"{name} must be a number above zero, not {value!r}.")
