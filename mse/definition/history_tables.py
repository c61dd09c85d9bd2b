"""Users' tables of surveys and catches, with their columns named in English or Danish."""

import itertools
import math
from collections.abc import Sequence
from typing import get_args

import attrs

from mse._util.arguments import finite, whole_number
from mse._util.listing import listed
from mse._util.public_calls import public
from mse.definition.history import REMOVALS, Catch, Survey, SurveyKind
from mse.errors import InputError, unknown, warn
from mse.tables import Column, Row, Selection, Table, read_table
from mse.tables.checks import check_catch_rows, check_survey_rows, check_total, repeats
from mse.tables.cvs import CV_SOURCES, IN_PLACE_OF_CV, read_cvs
from mse.tables.frames import FileOrFrame, TableSource, table_source
from mse.tables.header import needing_one_of
from mse.tables.selection import IGNORE, Choices, folded
from mse.tables.values import FLAGS

__all__ = ["read_catches", "read_surveys"]


def _pairs(firsts: tuple[str, ...], seconds: tuple[str, ...]) -> list[str]:
    """Return each two-word heading with a word from each list, in either order."""
    return [name for a in firsts for b in seconds for name in (f"{a} {b}", f"{b} {a}")]


_YEAR_NAMES = (
    *("years", "yr", "survey year", "catch year", "yearfile"),
    *("år", "aar", "årstal", "ukioq"),
)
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
    Column("year", "year", _YEAR_NAMES, blank_ok=True, weak_alias="season"),
    Column("estimate", "count", _ESTIMATE_NAMES, blank_ok=True),
    Column.optional("cv", "cv", *_CV_NAMES),
    *IN_PLACE_OF_CV,
    Column.optional("alpha", "count", "α", "alfa"),
    Column.optional("kind", "text", "slags"),
    Column.optional("series", "text", "serie"),
    Column.optional("seen_by_sla", "flag", "seen by slas", "set af sla"),
    # Often the survey's platform, so it is the kind only where it holds kinds.
    Column.optional("type", "text", "survey type", "estimate type"),
)
SURVEY_COLUMNS = needing_one_of(CV_SOURCES, _SURVEY_COLUMNS)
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
    *("unknown", "unknowns", "unk", "unsexed", "undetermined"),
    *("ukendt", "ukendte", "ubestemt"),
)
_CATCH = ("catch", "catches", "fangst", "fangster")
_STRIKES = ("strikes", "strike", "struck", "removals")
_BYCATCH = ("bycatch", "bycatches", "bifangst", "bifangster")
_TOTAL = ("total", "totals", "i alt")
_NUMBER = (*_CATCH, *_STRIKES, "n", "no", "number of", "antal")
_CATCH_COLUMNS = (
    Column("year", "year", _YEAR_NAMES, weak_alias="season"),
    Column.optional(
        "strikes", "count", *_STRIKES, *_CATCH, *_TOTAL, *_pairs(_TOTAL, (*_CATCH, *_STRIKES))
    ),
    Column.optional("male", "count", *_MALE, "M", *_pairs(_MALE, _NUMBER)),
    Column.optional("female", "count", *_FEMALE, "F", *_pairs(_FEMALE, _NUMBER)),
    Column.optional(
        "unknown", "count", *_UNKNOWN, "U", *_pairs(_UNKNOWN, (*_NUMBER, "sex", "køn", "koen"))
    ),
    Column.optional(
        "lost", "count", "struck and lost", "struck lost", "S&L", "tabt", "anskudt og tabt"
    ),
    Column.optional("bycatch", "count", *_BYCATCH, *_pairs(_BYCATCH, _TOTAL)),
    Column.optional("male_bycatch", "count", *_pairs(_MALE, _BYCATCH)),
    Column.optional("female_bycatch", "count", *_pairs(_FEMALE, _BYCATCH)),
    Column.optional("unknown_bycatch", "count", *_pairs(_UNKNOWN, _BYCATCH)),
    Column.optional("sex", "text", "gender", "køn"),
)
CATCH_COLUMNS = needing_one_of(("strikes", "male", "female"), _CATCH_COLUMNS)
_COUNTS = [column.name for column in CATCH_COLUMNS if column.kind == "count"]
_MALE_SHARES = dict.fromkeys((*_MALE, "m"), 1.0) | dict.fromkeys((*_FEMALE, "f"), 0.0)
_SEXES = ("male", "female", "unknown")
_BYCATCH_SEXES = ("male_bycatch", "female_bycatch", "unknown_bycatch")


@public()
def read_surveys(
    path: FileOrFrame,
    *,
    series: str | None = None,
    columns: Choices = None,
    where: Choices = None,
) -> tuple[Survey, ...]:
    """Read a table of abundance estimates. A row with no estimate and no CV is skipped.

    Args:
        path: a CSV file, an .xlsx workbook, one of its sheets (`"data.xlsx:Surveys"`), a data
            frame, or surveys that were read earlier.
        series: which set of estimates to read, if there are several. Relative indices are kept.
        columns: the file's heading for a column, as in `{"estimate": "Ncorr"}`.
        where: the rows to keep, as in `{"species": "Fin", "area": ["WG", "EG"]}`.

    Returns:
        The surveys, sorted by year.

    Example:
        >>> import pathlib, tempfile, mse
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "surveys.csv")
        ...     _ = path.write_text("Year;Abundance;CV\\n2005;3234;0,44\\n")
        ...     [(each.year, each.estimate, each.cv) for each in mse.read_surveys(path)]
        [(2005, 3234.0, 0.44)]
    """
    return read_selected_surveys(
        table_source(path, "surveys"), Selection.of(columns, where), series=series
    )


def read_selected_surveys(
    path: TableSource, selection: Selection, *, series: str | None = None
) -> tuple[Survey, ...]:
    """Read a table of surveys as `read_surveys` does, with columns and rows given as a
    `Selection`.
    """
    table = read_table(path, SURVEY_COLUMNS, selection=selection)
    has_kinds = any(folded(text or "") in _KINDS for text in table.column("type"))
    kind_column = "type" if has_kinds and "kind" not in table.present else "kind"
    kinds = {
        row: _kind(row, kind_column)
        for row in table.rows
        if any(row[name] is not None for name in ("estimate", "cv", "alpha"))
    }
    if not kinds:
        raise InputError(f"{path} holds no surveys.")
    _warn_of_blank_kinds(kinds, kind_column, table)
    rows = _one_series(kinds, series, path)
    # The estimates of abundance are one series, and each relative index is another.
    by_series: dict[str | None, list[Row]] = {}
    for row in rows:
        index = (row["series"] or "") if kinds[row] == "relative" else None
        by_series.setdefault(index, []).append(row)
    check_survey_rows(table, rows, by_series.values(), kinds)
    for row in rows:
        _check_survey(row, kinds[row], table)
    cvs = read_cvs(table, [row for row in rows if row["estimate"]])
    surveys = _one_a_year_for_slas(
        [_survey_in(row, kinds[row], cvs.get(row)) for row in rows], path
    )
    table.warn_of_unread("estimate")
    if kind_column == "kind":
        table.warn_of_unread_labels("kind", _KINDS)
    table.warn_of_unread_labels("seen_by_sla", FLAGS, heading=r"sla|\buse|includ")
    return tuple(sorted(surveys, key=lambda s: (s.year, s.kind, s.series, s.estimate, s.cv or 0)))


def _kind(row: Row, column: str) -> SurveyKind:
    """Return the kind of survey estimate, such as "relative", that a row has in `column`.

    A blank cell or an absent column means "absolute".
    """
    kind = _KINDS.get(folded(row[column] or "absolute"))
    if kind is None:
        # A loose match would suggest "partial" for "aerial".
        problem = unknown("kind", row[column], get_args(SurveyKind), likeness=0.8)
        raise row.error(column, str(problem))
    return kind


def _warn_of_blank_kinds(kinds: dict[Row, SurveyKind], column: str, table: Table) -> None:
    """Warn if a blank kind, which means "absolute", may have been meant as "the same as above"."""
    # A table that labels only its exceptions plainly uses blanks for "absolute".
    if not any(row[column] and kind == "absolute" for row, kind in kinds.items()):
        return
    for above, row in itertools.pairwise(kinds):
        if not row[column] and kinds[above] != "absolute":
            warn(
                f"{table.path}, line {row.line}: a blank kind is read as 'absolute', and not as "
                f"the {kinds[above]!r} above it; write the kind in every row."
            )


def _check_survey(row: Row, kind: SurveyKind, table: Table) -> None:
    """Refuse a survey that lacks a value or has a negative one, and warn of a tiny estimate."""
    for name in ("year", "estimate"):
        if row[name] is None:
            problem = f"the survey has no {name}"
            if name == "year" and "endyear" in table.unread():
                advice = table.selection.advice("columns", "year", "endyear")
                problem += f"; to date each survey by its last year, {advice}"
            raise row.error(name, problem)
    _refuse_negatives(row, "estimate", "cv", "alpha")
    if kind != "relative" and row["estimate"] < 100 and not row["estimate"].is_integer():
        # A spreadsheet in another language takes 3.230 for 3.23, and keeps no trace of it.
        question = (
            f"the estimate is {row['estimate']:g} animals; was a thousands separator misread?"
        )
        warn(str(row.error("estimate", question)))


def _survey_in(row: Row, kind: SurveyKind, cv: float | None) -> Survey:
    try:
        return Survey(
            year=row["year"],
            estimate=row["estimate"],
            cv=cv,
            alpha=row["alpha"],
            kind=kind,
            series=row["series"] or "",
            seen_by_sla=kind != "relative" and row["seen_by_sla"] is not False,
        )
    except ValueError as error:
        raise row.error("cv" if row["estimate"] else "alpha", str(error)) from None


def _one_series(kinds: dict[Row, SurveyKind], series: str | None, path: TableSource) -> list[Row]:
    """Return the rows of a survey table that belong to the named series of abundance estimates.

    Rows of relative indices are always kept too. `kinds` maps every row to its kind of estimate. If
    `series` is None, the table must hold only one series of abundance estimates.
    """
    estimates = [row for row, kind in kinds.items() if kind != "relative"]
    names = list(dict.fromkeys(row["series"] or "" for row in estimates))
    if series is None:
        if len(names) > 1:
            raise InputError(
                f"{path} holds {len(names)} series of estimates, {', '.join(map(repr, names))}, "
                "which must not be mixed; choose one series."
            )
        return list(kinds)
    if series not in names:
        hint = "" if any(names) else "the table names no series of estimates."
        raise InputError(f"{path}: {unknown('series', series, filter(None, names), hint=hint)}")
    for row in estimates:
        if series and not row["series"]:
            raise row.error("series", "the estimate belongs to no series; name its series")
    return [r for r, kind in kinds.items() if kind == "relative" or (r["series"] or "") == series]


def _one_a_year_for_slas(surveys: list[Survey], path: TableSource) -> list[Survey]:
    """Return the surveys without duplicates, and with at most one a year marked as seen by SLAs.

    If SLAs could see several estimates of one year, an absolute estimate is preferred, and then the
    lowest CV. The others are kept, with `seen_by_sla` set to False.
    """
    distinct = list(dict.fromkeys(surveys))
    if twice := [each.year for each in distinct if surveys.count(each) > 1]:
        warn(f"{path}: the same estimate is repeated in {listed(twice)}; it is counted once.")
    kept, kinds = [], get_args(SurveyKind)
    for year in sorted({each.year for each in distinct}):
        of_year = [each for each in distinct if each.year == year]
        released = [each for each in of_year if each.is_released]
        released.sort(key=lambda s: (kinds.index(s.kind), s.cv or math.inf, s.estimate))
        kept += [attrs.evolve(s, seen_by_sla=False) if s in released[1:] else s for s in of_year]
        if len(released) > 1 or len({(s.kind, s.series) for s in of_year}) < len(of_year):
            values = ", ".join(f"{each.estimate:g}" for each in of_year)
            note = (
                f"{path}: {year} has {len(of_year)} estimates ({values}). Conditioning fits each "
                "that is not excluded, as an independent survey"
            )
            if released:
                note += f"; SLAs take one a year, and see only {released[0].estimate:g}"
            if len(released) > 1:
                note += " (a column seen_by_sla can choose another)"
            warn(f"{note}.")
    return kept


@public()
def read_catches(
    path: FileOrFrame,
    *,
    male_share: float = 0.5,
    columns: Choices = None,
    where: Choices = None,
    complete_to: int | None = None,
) -> tuple[Catch, ...]:
    """Read a table of catches. Rows of the same year are added up; a missing year means no catch.

    Args:
        path: a CSV file, an .xlsx workbook, one of its sheets (`"data.xlsx:Catches"`), a data
            frame, or catches that were read earlier.
        male_share: the share of males among the animals whose sex is not given.
        columns: the file's heading for a column, as in `{"strikes": "Hbk"}`, or several to add
            up, as in `{"strikes": "Landed+Lost"}`.
        where: the rows to keep, as in `{"Area": "Greenland W"}`. A list keeps any of its values.
        complete_to: for a hunt that has ended, the year up to which there were no more catches.
            Each year after the table's last row, up to this one, gets a catch of 0.

    Returns:
        The catches, sorted by year.
    """
    if male_share != 0.5 and isinstance(path, list | tuple):
        raise InputError(
            "male_share cannot act on catches that were already read, since they are all divided "
            "by sex; give male_share when the file is first read"
        )
    catches = read_selected_catches(
        table_source(path, "catches"), Selection.of(columns, where), male_share=male_share
    )
    return completed_to(complete_to, catches)


def completed_to(year: int | None, catches: Sequence[Catch]) -> tuple[Catch, ...]:
    """Return the catches, extended with a catch of 0 in each later year up to and including `year`.

    If `year` is None, nothing is added.
    """
    if year is None:
        return tuple(catches)
    year = whole_number("the year to which the catches are complete", year, 1000, 2999)
    last = catches[-1].year if catches else year - 1
    if last > year:
        raise InputError(
            f"the catches are said to be complete to {year}, but the table goes on to {last}; "
            "give the last year that is known to have had no catch"
        )
    return (
        *catches,
        *(Catch(year=each, male=0.0, female=0.0) for each in range(last + 1, year + 1)),
    )


def read_selected_catches(
    path: TableSource, selection: Selection, *, male_share: float = 0.5
) -> tuple[Catch, ...]:
    """Read a table of catches as `read_catches` does, with columns and rows given as a
    `Selection`.
    """
    if not 0 <= finite("the male share", male_share) <= 1:
        raise InputError(f"the male share must be from 0 to 1, not {male_share}.")
    table = read_table(path, CATCH_COLUMNS, selection=selection)
    for given, other in (("male", "female"), ("female", "male")):
        if given in table.present and other not in table.present:
            raise InputError(
                f"{path} has a column {given!r}, but no column {other!r}; if it has another "
                f"heading, {selection.advice('columns', other, 'HEADING')}."
            )
    for row in table.rows:
        _refuse_negatives(row, *_COUNTS)
    bycatch = [r["bycatch"] or sum(r[name] or 0 for name in _BYCATCH_SEXES) for r in table.rows]
    check_total(table, "strikes", bycatch=bycatch)
    rows = [row for row in table.rows if any(row[name] is not None for name in _COUNTS)]
    by_year: dict[int, list[tuple[float, ...]]] = {}
    for row in rows:
        share = _MALE_SHARES.get(folded(row["sex"] or ""), male_share)
        by_year.setdefault(row["year"], []).append(_removals(row, table, share))
    labels = {row["sex"] for row in rows if row["sex"]}
    if odd := sorted(s for s in labels if folded(s) not in (*_MALE_SHARES, *_UNKNOWN, "u", "")):
        warn(
            f"{path}: the sex {listed(odd)} is read as unknown; write male or female if it is one."
        )
    caught = [row for row in rows if any(row[name] for name in _COUNTS)]
    check_catch_rows(table, caught, repeats((row["year"], row) for row in caught))
    if not table.rows:
        warn(f"{path} has no rows; that is read as no catch.")
    _warn_of_blanks(table)
    _warn_of_summed_sexes(table)
    if any(row["lost"] and row["male"] is None for row in rows) and "strikes" in selection.columns:
        warn(
            f"{path}: {table.heading('strikes')!r} is read as including the whales under "
            f"{table.heading('lost')!r}, which are not added to it."
        )
    if "male" not in table.present:
        table.warn_of_unread_labels("sex", (*_MALE_SHARES, *_UNKNOWN, "u"))
    table.warn_of_unread("unknown" if "male" in table.present else "strikes")
    return tuple(_total_catch(year, removals) for year, removals in sorted(by_year.items()))


def _warn_of_blanks(table: Table) -> None:
    """Warn of the years in which a catch table's strikes or bycatch are blank, and so read as 0."""

    def years_without(*names: str) -> list[int]:
        return sorted({r["year"] for r in table.rows if all(r[name] is None for name in names)})

    if years := years_without("strikes", *_SEXES):
        warn(f"{table.path}: the strikes have no number for {listed(years, 20)}; 0 is read.")
    # A sex may be blank in a row that gives the total, or the number of unknown sex.
    sexes = [name for name in _BYCATCH_SEXES[:2] if name in table.present]
    for name in sexes or table.present & {"bycatch", "unknown_bycatch"}:
        if years := years_without(name, "bycatch", "unknown_bycatch"):
            warn(
                f"{table.path}: {table.heading(name)!r} has no number for {listed(years, 20)}; "
                "that is read as 0."
            )


def _warn_of_summed_sexes(table: Table) -> None:
    """Warn if the user gave the strikes as a sum of columns that includes males or females.

    Such a sum, as in `Males+Females`, loses the sexes: all its animals are read as of unknown sex.
    """
    terms = table.heading("strikes").split("+") if "strikes" in table.present else []
    sexed = [term for term in terms if folded(term) in _MALE_SHARES]
    if sexed and len(terms) > 1:
        warn(
            f"{table.path}: {listed(sexed)} are added to the strikes as animals of unknown sex; to "
            "keep their sexes, choose only the other headings, as the column 'unknown'."
        )


def _total_catch(year: int, removals: list[tuple[float, ...]]) -> Catch:
    """Return a year's `Catch`, by adding up the removals in each of that year's rows."""
    totals = map(math.fsum, zip(*removals, strict=True))
    return Catch(year=year, **dict(zip(REMOVALS, totals, strict=True)))


def _removals(row: Row, table: Table, male_share: float) -> tuple[float, ...]:
    """Return a row's male and female strikes, then its male and female bycatch."""
    male, female, unsexed = _by_sex(row, table, _SEXES, "strikes", lost=_lost_apart(row, table))
    male_bycatch, female_bycatch, unsexed_bycatch = _by_sex(row, table, _BYCATCH_SEXES, "bycatch")
    if row["strikes"] is None and (row["male"] is None) != (row["female"] is None):
        blank = "male" if row["male"] is None else "female"
        raise row.error(blank, "a number is needed; write 0 if none were taken")
    return (
        male + unsexed * male_share,
        female + unsexed * (1 - male_share),
        male_bycatch + unsexed_bycatch * male_share,
        female_bycatch + unsexed_bycatch * (1 - male_share),
    )


def _lost_apart(row: Row, table: Table) -> float:
    """Return the number of whales struck and lost in one row of a catch table.

    If that number is above 0, the row must also give the total number of strikes. Otherwise it
    would be unclear whether the other columns include the lost whales.
    """
    if not row["lost"]:
        return 0.0
    is_chosen = "strikes" in table.selection.columns
    if row["strikes"] is None or (folded(table.heading("strikes")) in _CATCH and not is_chosen):
        advice = table.selection.advice("columns", IGNORE, table.heading("lost"))
        raise row.error(
            "lost",
            "it is unclear whether the other columns include the whales struck and lost; "
            f"add a column 'strikes' with the total or, if they do, {advice}",
        )
    return row["lost"]


def _by_sex(
    row: Row, table: Table, parts: tuple[str, str, str], total: str, *, lost: float = 0.0
) -> tuple[float, float, float]:
    """Return the numbers of males, females and animals of unknown sex in a row of a catch table.

    `parts` names those three columns, and `total` names the column of their total. A total that is
    given must equal their sum, with or without the `lost` whales (struck and lost), unless all
    three are blank. Any excess of the total counts as of unknown sex.
    """
    male, female, unsexed = (row[name] or 0.0 for name in parts)
    given = male + female + unsexed
    if row[total] is None or math.isclose(row[total], given):
        return male, female, unsexed
    if all(row[name] is None for name in parts) or math.isclose(row[total], given + lost):
        return male, female, row[total] - male - female
    advice, rest = table.selection.advice, row[total] - given
    fix = f"animals of unknown sex go in a column {parts[2]!r}"
    for heading, values in table.unread_numbers().items():
        if math.isclose(values[row.index], rest):
            fix = (
                f"if {heading!r} holds those of unknown sex, {advice('columns', parts[2], heading)}"
            )
    if total == "strikes" and math.isclose(row["bycatch"] or 0, rest):
        fix = f"if it includes the bycatch, {advice('columns', IGNORE, table.heading(total))}"
    raise row.error(total, f"the total is {row[total]:g}, but the sexes add up to {given:g}; {fix}")


def _refuse_negatives(row: Row, *names: str) -> None:
    for name in names:
        if row[name] is not None and row[name] < 0:
            raise row.error(name, f"the value must be 0 or more, not {row[name]:g}")
