"""Users' tables of surveys and catches, with their columns named in English or Danish."""

import math
import warnings
from typing import get_args

from mse.definition.history import Catch, Survey, SurveyKind
from mse.errors import InputError, MseWarning, unknown
from mse.tables import Column, Row, Table, read_table
from mse.tables.columns import Kind, folded
from mse.tables.files import FilePath

__all__ = ["read_catches", "read_surveys"]


def _optional(name: str, kind: Kind, *aliases: str) -> Column:
    return Column(name, kind, aliases, required=False, blank_ok=True)


def _pairs(firsts: tuple[str, ...], seconds: tuple[str, ...]) -> list[str]:
    """Two-word headings, in either order."""
    return [name for a in firsts for b in seconds for name in (f"{a} {b}", f"{b} {a}")]


_YEAR_NAMES = ("years", "yr", "survey year", "catch year", "season", "år", "aar", "årstal", "ukioq")
_ESTIMATE_NAMES = (
    *("estimates", "est", "abundance", "abund", "abundance estimate", "estimated abundance"),
    *("point estimate", "survey estimate", "population", "population estimate", "population size"),
    *("n hat", "N", "estimat", "bestand", "bestandsestimat", "bestandsstørrelse", "antal"),
)
_CV_NAMES = (
    *("cvs", "coefficient of variation", "coeff of variation", "cv estimate", "estimate cv"),
    *("abundance cv", "cv abundance", "survey cv", "cv n", "variationskoefficient"),
)
_SURVEY_COLUMNS = (
    Column("year", "year", _YEAR_NAMES, blank_ok=True),
    Column("estimate", "count", _ESTIMATE_NAMES, blank_ok=True),
    Column("cv", "cv", _CV_NAMES, blank_ok=True),
    _optional("alpha", "count", "α", "alfa"),
    _optional("kind", "text", "slags"),
    _optional("series", "text", "serie"),
    _optional("seen_by_sla", "flag", "seen by slas", "set af sla"),
    # Often the survey's platform, so it is the kind only where it holds kinds.
    _optional("type", "text", "survey type", "estimate type"),
)
_KINDS: dict[str, SurveyKind] = {
    **{kind: kind for kind in get_args(SurveyKind)},
    "absolut": "absolute",
    "delvis": "partial",
    "relativ": "relative",
    "index": "relative",
    "indeks": "relative",
    "udeladt": "excluded",
}

_MALE = ("male", "males", "han", "hanner")
_FEMALE = ("female", "females", "hun", "hunner")
_UNKNOWN = (
    "unknown",
    "unknowns",
    "unk",
    "unsexed",
    "undetermined",
    "ukendt",
    "ukendte",
    "ubestemt",
)
_CATCH = ("catch", "catches", "fangst", "fangster")
_STRIKES = ("strikes", "strike", "struck", "removals")
_BYCATCH = ("bycatch", "bycatches", "bifangst", "bifangster")
_TOTAL = ("total", "totals", "i alt")
_NUMBER = (*_CATCH, *_STRIKES, "n", "no", "number of", "antal")
_CATCH_COLUMNS = (
    Column("year", "year", _YEAR_NAMES),
    _optional("male", "count", *_MALE, "M", *_pairs(_MALE, _NUMBER)),
    _optional("female", "count", *_FEMALE, "F", *_pairs(_FEMALE, _NUMBER)),
    _optional(
        "unknown", "count", *_UNKNOWN, "U", *_pairs(_UNKNOWN, (*_NUMBER, "sex", "køn", "koen"))
    ),
    _optional(
        "strikes", "count", *_STRIKES, *_CATCH, *_TOTAL, *_pairs(_TOTAL, (*_CATCH, *_STRIKES))
    ),
    _optional("lost", "count", "struck and lost", "struck lost", "S&L", "tabt", "anskudt og tabt"),
    _optional("bycatch", "count", *_BYCATCH, *_pairs(_BYCATCH, _TOTAL)),
    _optional("male_bycatch", "count", *_pairs(_MALE, _BYCATCH)),
    _optional("female_bycatch", "count", *_pairs(_FEMALE, _BYCATCH)),
    _optional("unknown_bycatch", "count", *_pairs(_UNKNOWN, _BYCATCH)),
)


def read_surveys(path: FilePath, *, series: str | None = None) -> tuple[Survey, ...]:
    """Read a table of abundance estimates, sorted by year.

    Where the table holds alternative sets of estimates, `series` picks one. Relative indices are
    kept whichever is picked. A row with no estimate and no CV is a year without a survey.
    """
    table = read_table(path, _SURVEY_COLUMNS)
    has_kinds = any(folded(text or "") in _KINDS for text in table.column("type"))
    kind_column = "type" if has_kinds and "kind" not in table.present else "kind"
    surveys = [
        (row, _survey(row, kind_column))
        for row in table.rows
        if any(row[name] is not None for name in ("estimate", "cv", "alpha"))
    ]
    if not surveys:
        raise InputError(f"{path} holds no surveys.")
    surveys = _one_series(surveys, series, path)
    _refuse_repeats(surveys)
    ordered = sorted((survey for _, survey in surveys), key=lambda s: (s.year, s.kind, s.series))
    return tuple(ordered)


def _survey(row: Row, kind_column: str) -> Survey:
    for name in ("year", "estimate"):
        if row[name] is None:
            raise row.error(name, f"the survey has no {name}")
    _refuse_negatives(row, "estimate", "cv", "alpha")
    kind = _KINDS.get(folded(row[kind_column] or "absolute"))
    if kind is None:
        raise row.error(kind_column, str(unknown("kind", row[kind_column], get_args(SurveyKind))))
    if kind != "relative" and row["estimate"] < 100 and not row["estimate"].is_integer():
        # A spreadsheet in another language takes 3.230 for 3.23, and keeps no trace of it.
        doubt = f"the estimate is {row['estimate']:g} animals; was a thousands separator misread?"
        warnings.warn(str(row.error("estimate", doubt)), MseWarning, stacklevel=2)
    is_zero = row["estimate"] == 0
    try:
        return Survey(
            year=row["year"],
            estimate=row["estimate"],
            cv=None if is_zero else row["cv"],
            alpha=row["alpha"],
            kind=kind,
            series=row["series"] or "",
            seen_by_sla=kind != "relative" and row["seen_by_sla"] is not False,
        )
    except ValueError as error:
        raise row.error("alpha" if is_zero else "cv", str(error)) from None


def _one_series(
    surveys: list[tuple[Row, Survey]], series: str | None, path: FilePath
) -> list[tuple[Row, Survey]]:
    names = list(dict.fromkeys(each.series for _, each in surveys if each.kind != "relative"))
    if series is None:
        if len(names) > 1:
            raise InputError(
                f"{path} holds {len(names)} series of estimates, {', '.join(map(repr, names))}, "
                "which must not be mixed; choose one series."
            )
        return surveys
    if series not in names:
        hint = "" if any(names) else "the table names no series of estimates."
        raise InputError(f"{path}: {unknown('series', series, filter(None, names), hint=hint)}")
    for row, survey in surveys:
        if survey.kind != "relative" and not survey.series and series:
            raise row.error("series", "the estimate belongs to no series; name its series")
    return [pair for pair in surveys if pair[1].kind == "relative" or pair[1].series == series]


def _refuse_repeats(surveys: list[tuple[Row, Survey]]) -> None:
    rows: dict[tuple[int, str, str], Row] = {}
    released: dict[int, Row] = {}
    for row, survey in surveys:
        first = rows.setdefault((survey.year, survey.kind, survey.series), row)
        if first is not row:
            raise row.error("year", f"{survey.year} already has an estimate, on line {first.line}")
        if survey.is_released and (first := released.setdefault(survey.year, row)) is not row:
            raise row.error(
                "year",
                f"SLAs would see two estimates for {survey.year}, this and the one on line "
                f"{first.line}; set seen_by_sla to no for one of them",
            )


def read_catches(path: FilePath, *, male_share: float = 0.5) -> tuple[Catch, ...]:
    """Read a table of catches, sorted by year. A year that is left out had no catch.

    `male_share` of the animals whose sex is not given are taken to be males.
    """
    if not 0 <= male_share <= 1:
        raise InputError(f"the male share must be from 0 to 1, not {male_share}.")
    table = read_table(path, _CATCH_COLUMNS, one_of=("male", "female", "strikes"))
    for given, other in (("male", "female"), ("female", "male")):
        if given in table.present and other not in table.present:
            raise InputError(f"{path} has a column {given!r}, but no column {other!r}.")
    counts = [column.name for column in _CATCH_COLUMNS[1:]]
    rows: dict[int, Row] = {}
    catches, blank_years = [], []
    for row in table.rows:
        if (first := rows.setdefault(row["year"], row)) is not row:
            raise row.error("year", f"{row['year']} already has a catch, on line {first.line}")
        _refuse_negatives(row, *counts)
        if all(row[name] is None for name in counts):
            blank_years.append(row["year"])
        else:
            catches.append(_catch(row, table, male_share))
    if not table.rows:
        warnings.warn(f"{path} has no rows; that is read as no catch.", MseWarning, stacklevel=2)
    if blank_years:
        warnings.warn(
            f"{path} gives no number for {', '.join(map(str, sorted(blank_years)))}; "
            "that is read as no catch.",
            MseWarning,
            stacklevel=2,
        )
    return tuple(sorted(catches, key=lambda catch: catch.year))


def _catch(row: Row, table: Table, male_share: float) -> Catch:
    male, female, unsexed = _by_sex(
        row, ("male", "female", "unknown"), "strikes", lost=_lost_apart(row, table)
    )
    male_bycatch, female_bycatch, unsexed_bycatch = _by_sex(
        row, ("male_bycatch", "female_bycatch", "unknown_bycatch"), "bycatch"
    )
    if row["strikes"] is None and (row["male"] is None) != (row["female"] is None):
        blank = "male" if row["male"] is None else "female"
        raise row.error(blank, "a number is needed; write 0 if none were taken")
    return Catch(
        year=row["year"],
        male=male + unsexed * male_share,
        female=female + unsexed * (1 - male_share),
        male_bycatch=male_bycatch + unsexed_bycatch * male_share,
        female_bycatch=female_bycatch + unsexed_bycatch * (1 - male_share),
    )


def _lost_apart(row: Row, table: Table) -> float:
    """The whales struck and lost, which only a total of strikes shows how to count."""
    if row["lost"] and (row["strikes"] is None or folded(table.heading("strikes")) in _CATCH):
        raise row.error(
            "lost",
            "it is unclear whether the other columns include the whales struck and lost; "
            "add a column 'strikes' with the total",
        )
    return row["lost"] or 0.0


def _by_sex(
    row: Row, parts: tuple[str, str, str], total: str, *, lost: float = 0.0
) -> tuple[float, float, float]:
    """The males, the females and those of unknown sex, checked against their total."""
    male, female, unsexed = (row[name] or 0.0 for name in parts)
    given = male + female + unsexed
    if row[total] is None or math.isclose(row[total], given):
        return male, female, unsexed
    if all(row[name] is None for name in parts) or math.isclose(row[total], given + lost):
        return male, female, row[total] - male - female
    raise row.error(
        total,
        f"the total is {row[total]:g}, but the sexes add up to {given:g}; "
        f"animals of unknown sex go in a column {parts[2]!r}",
    )


def _refuse_negatives(row: Row, *names: str) -> None:
    for name in names:
        if row[name] is not None and row[name] < 0:
            raise row.error(name, f"the value must be 0 or more, not {row[name]:g}")
