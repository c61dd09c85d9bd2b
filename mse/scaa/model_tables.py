"""Read the tables of catches, surveys, ages, ageing error and age readability for a model."""

import collections
import unicodedata
from collections.abc import Sequence

import numpy as np

from mse._util.arrays import Floats
from mse._util.listing import listed
from mse.errors import InputError, unknown, warn
from mse.scaa.data import FEMALE, MALE, Stratum, SurveyDesign
from mse.scaa.model import Model
from mse.scaa.simulation import MOST_AGED
from mse.tables import Column, Row, Selection, Table, read_table
from mse.tables.checks import (
    check_catch_rows,
    check_one_stock,
    check_survey_rows,
    check_total,
    repeats,
)
from mse.tables.cvs import CV_SOURCES, IN_PLACE_OF_CV, read_cvs
from mse.tables.frames import TableSource

_YEAR = Column("year", kind="year", aliases=("yr", "yearfile"), weak_alias="season")
_FLEET = Column("fleet", kind="text", aliases=("operation", "fishery"), required=False)
_SEX = Column.optional("sex", "text", "gender")
_SEXES = {"f": FEMALE, "female": FEMALE, "females": FEMALE, "m": MALE, "male": MALE, "males": MALE}
_UNSEXED = ("both", "all", "pooled", "u", "unknown")
_OLDEST_WHALE = 250
_ESTIMATE = Column("estimate", kind="count", aliases=("abundance", "index", "N", "n hat"))
_PLANNED_SURVEYS = (_YEAR, Column("series", kind="text", required=False))
_COUNT_NAMES = ("number", "whales", "frequency", "catch", "n")
COLUMNS = {
    "catches": (
        *(_YEAR, _FLEET, _SEX),
        Column("catch", kind="count", aliases=("catches", "total", "strikes"), required=False),
        Column("female", kind="count", aliases=("females",), required=False),
        Column("male", kind="count", aliases=("males",), required=False),
        Column("unknown", kind="count", aliases=("unsexed", "unknown sex"), required=False),
        Column.optional("aged", "count"),
    ),
    "surveys": (
        *(*_PLANNED_SURVEYS, _ESTIMATE, *IN_PLACE_OF_CV),
        Column.optional("cv", "cv"),
        Column.optional("alpha", "count", "α", "alfa"),
    ),
    "ages": (
        *(_YEAR, _FLEET, _SEX),
        Column("age", kind="integer", aliases=("read age",), blank_ok=True),
        Column("count", kind="count", aliases=_COUNT_NAMES, required=False),
    ),
}


def read_model_catches(
    path: TableSource, model: Model, selection: Selection | None = None
) -> tuple[tuple[tuple[Stratum, float], ...], tuple[tuple[int, str, int], ...]]:
    """Read a catch table, and return the non-zero catches and the planned age samples.

    The samples come from the optional column `aged`, which gives the number of whales to age in a
    simulation. Each sample is (year, fleet, number).
    """
    table = _read(path, COLUMNS["catches"], selection, one_of=("catch", "female", "male"))
    check_total(table, "catch")
    by_sex = table.present & {"female", "male", "unknown"}
    if by_sex and not {"female", "male"} <= by_sex:
        raise InputError(f"{path}: needs both a female and a male column, or only a catch column.")
    catches: dict[Stratum, float] = collections.defaultdict(float)
    aged: dict[tuple[int, str], int] = collections.defaultdict(int)
    seen: dict[tuple[int, str], set[int | None]] = collections.defaultdict(set)
    caught = []
    for row in table.rows:
        place = _year_and_fleet(row, model)
        for name in table.present & {"catch", "aged", *by_sex}:
            if (row[name] or 0) < 0:
                raise row.error(name, "cannot be negative")
        sex = None if by_sex else _sex(row, model)
        seen[place].add(sex)
        if None in seen[place] and len(seen[place]) > 1:
            raise row.error(
                "year", f"the {place[1]} catch of {place[0]} is given twice, by sex and pooled"
            )
        numbers = {sex or FEMALE: row["catch"]}
        if by_sex:
            unsexed = (row["unknown"] or 0) / 2
            numbers = {FEMALE: row["female"] + unsexed, MALE: row["male"] + unsexed}
            if row["catch"] is not None and abs(row["catch"] - sum(numbers.values())) > 0.01:
                raise row.error("catch", "is not the sum of the sexes")
        for caught_sex, number in numbers.items():
            catches[Stratum(*place, caught_sex % model.population.sexes)] += number
        if any(numbers.values()):
            caught.append(((place, sex), row))
        if size := row["aged"]:
            if size % 1 or size > min(sum(numbers.values()), MOST_AGED / 2):
                raise row.error("aged", "must be a whole number, and at most the catch")
            aged[place] += int(size)
    check_catch_rows(table, [row for _, row in caught], repeats(caught))
    table.warn_of_unread("unknown" if by_sex else "catch")
    if (last := max(table.column("year"))) < model.years.last - 1:
        warn(
            f"{path} ends in {last}, so the years from then to {model.years.last} are read as "
            f"having no catch. If that is right, add a row of 0 for {model.years.last}."
        )
    return (
        tuple(sorted((cell, number) for cell, number in catches.items() if number)),
        tuple(sorted((*place, size) for place, size in aged.items())),
    )


def read_model_surveys(
    path: TableSource, model: Model, selection: Selection | None = None, *, planned: bool = False
) -> tuple[tuple[SurveyDesign, ...], Floats]:
    """Read a survey table, and return each survey's year, series and CV, and the estimates.

    If `planned` is true, the table lists surveys to simulate and has no estimates. Each returned
    estimate is then a placeholder of 1.
    """
    columns = (*_PLANNED_SURVEYS, Column("cv", kind="cv")) if planned else COLUMNS["surveys"]
    table = _read(
        path, columns, selection, one_of=CV_SOURCES if planned else (*CV_SOURCES, "alpha")
    )
    names = [name for name, _ in model.series]
    series = {row: _fleet_or_series(row, "series", names) for row in table.rows}
    by_series = ([row for row in table.rows if series[row] == name] for name in names)
    check_survey_rows(table, table.rows, by_series, kinds={})
    alphas = {} if planned else {row: _alpha(row) for row in table.rows}
    lognormal = [row for row in table.rows if not alphas.get(row)]
    for row in lognormal:
        if row["cv"] is not None and row["cv"] <= 0:
            raise row.error("cv", "must be above 0, since the likelihood is lognormal")
    cvs = read_cvs(table, lognormal)
    found: list[tuple[SurveyDesign, float]] = []
    for row in table.rows:
        design = SurveyDesign(_year(row, model), series[row], cvs.get(row, 0), alphas.get(row, 0))
        survey = design, 1.0 if planned else row["estimate"]
        if survey in found and not planned:
            raise row.error("year", f"the same estimate for {row['year']} is given twice")
        found.append(survey)
    twice = repeats(((row["year"], series[row]), row) for row in table.rows)
    if twice and not planned:
        years = listed([rows[0]["year"] for rows in twice])
        warn(f"{path}: the several estimates of {years} are fitted as independent surveys.")
    if set(table.unread().get("kind", ())) & {"excluded", "partial", "relative"}:
        advice = table.selection.advice("where", "kind", "absolute")
        warn(f"{path}: every row is fitted, whatever its 'kind'; to leave some out, {advice}.")
    table.warn_of_unread("cv" if planned else "estimate")
    found.sort()
    return tuple(survey for survey, _ in found), np.array([estimate for _, estimate in found])


def read_model_ages(
    path: TableSource, model: Model, selection: Selection | None = None
) -> tuple[tuple[Stratum, ...], Floats]:
    """Read an age table, and return the samples and their counts by age class.

    If the table has no count column, each row is one whale.
    """
    table, classes = _read(path, COLUMNS["ages"], selection), model.age_classes
    check_one_stock(table, table.rows)
    counts: dict[Stratum, Floats] = collections.defaultdict(lambda: np.zeros(len(classes)))
    seen, unread, calves = set(), 0, 0
    for row in table.rows:
        count, age = 1 if row["count"] is None else row["count"], row["age"]
        if count < 0:
            raise row.error("count", "cannot be negative")
        if age is None:
            unread += count
            continue
        if not 0 <= age <= _OLDEST_WHALE:
            raise row.error("age", f"{age} is not a valid age; leave an unread age blank")
        year, fleet = _year(row, model), _source_of_ages(row, model)
        sex = _sex(row, model)
        if "count" in table.present and (year, fleet, sex, age) in seen:
            raise row.error("age", f"age {age} is given twice for this sample of {year}")
        seen.add((year, fleet, sex, age))
        calves += count * (age == 0)
        if count:
            cell = Stratum(year, fleet, (sex or FEMALE) % model.population.sexes)
            counts[cell][min(max(age, classes[0]), classes[-1]) - classes[0]] += count
    # A table with one row per whale normally has repeated rows. If it has none, the counts are
    # probably in a column whose heading was not recognised.
    if "count" not in table.present and len(table.rows) > 5 and len(seen) == len(table.rows):
        warn(f"{path} has no count column, so each row is read as one whale.")
    totals = np.array([by_age.sum() for by_age in counts.values()])
    if any(np.any(by_age % 1) for by_age in counts.values()) and np.all(totals < 1.02):
        raise InputError(f"{path}: the counts look like proportions; give numbers of whales.")
    if unread:
        warn(f"{path}: {unread:g} whales have no age, and are left out as unreadable.")
    if calves:
        warn(f"{path}: the model hunts no calves, so {calves:g} are put in age class {classes[0]}.")
    table.warn_of_unread("count")
    cells = tuple(sorted(counts))
    return cells, np.array([counts[cell] for cell in cells]).reshape(len(cells), len(classes))


def read_ageing_error(path: TableSource, selection: Selection) -> list[tuple[float, ...]]:
    """Read a table of ageing errors, and return sorted (true age, read age, probability) rows."""
    ages = Column("true_age", kind="integer"), Column("read_age", kind="integer")
    return _sorted_rows(path, (*ages, Column("probability")), selection)


def read_readability(path: TableSource, selection: Selection) -> list[tuple[float, ...]]:
    """Read a table of the proportions of whales whose age can be determined.

    Return sorted rows of (age, proportion of females, proportion of males).
    """
    sexes = Column("female", aliases=("females",)), Column("male", aliases=("males",))
    return _sorted_rows(path, (Column("age", kind="integer"), *sexes), selection)


def _sorted_rows(
    path: TableSource, columns: Sequence[Column], selection: Selection
) -> list[tuple[float, ...]]:
    """Return the values of a table's rows, in the order of `columns`, sorted."""
    table = _read(path, columns, selection)
    check_one_stock(table, table.rows)
    table.warn_of_unread(columns[-1].name)
    return sorted(tuple(row[column.name] for column in columns) for row in table.rows)


def _read(
    path: TableSource,
    columns: Sequence[Column],
    selection: Selection | None,
    one_of: Sequence[str] = (),
) -> Table:
    """Read a table, raising `InputError` if it has no rows."""
    table = read_table(path, columns, one_of=one_of, selection=selection)
    if not table.rows:
        raise InputError(f"{path} has no rows.")
    return table


def _year_and_fleet(row: Row, model: Model) -> tuple[int, str]:
    return _year(row, model), _fleet_or_series(row, "fleet", model.fleet_names)


def _source_of_ages(row: Row, model: Model) -> str:
    """Return the name of the fleet or survey series from which a row of age data was sampled.

    The row's "fleet" column may name either.
    """
    fleets = set(map(_caseless, model.fleet_names))
    series = [name for name, _ in model.series if row["fleet"] and _caseless(name) not in fleets]
    return _fleet_or_series(row, "fleet", [*model.fleet_names, *series])


def _alpha(row: Row) -> float:
    """Return a row's alpha if its estimate is zero, and otherwise return 0.

    Alpha is the estimate that one sighting would have given.
    """
    if row["estimate"] < 0:
        raise row.error("estimate", "cannot be negative")
    if row["estimate"]:
        if row["alpha"]:
            warn(str(row.error("alpha", "is not used, since the estimate is not zero")))
        return 0.0
    if (row["alpha"] or 0) <= 0:
        raise row.error(
            "estimate",
            "a zero needs an alpha above 0, the estimate that one sighting would have given",
        )
    if row["cv"]:
        warn(str(row.error("cv", "is not used, since an estimate of zero is fitted by its alpha")))
    return row["alpha"]


def _year(row: Row, model: Model) -> int:
    """Return a row's year, raising an error if it is outside the model's years."""
    first, last = model.years.first, model.years.last
    if not first <= row["year"] <= last:
        raise row.error("year", f"{row['year']} is outside the model's years, {first} to {last}")
    return row["year"]


def _fleet_or_series(row: Row, kind: str, names: Sequence[str]) -> str:
    """Return the name in `names` that matches the row's column `kind`, ignoring case.

    If the cell is blank and there is only one name, return that name.
    """
    if not names:
        raise row.error(kind, f"the model file needs a section such as [{kind}.survey]")
    if row[kind] is None:
        if len(names) > 1:
            raise row.error(kind, f"a {kind} column must say which of {', '.join(names)} is meant")
        return names[0]
    for name in sorted(names, key=lambda name: name != row[kind]):
        if _caseless(name) == _caseless(row[kind]):
            return name
    raise row.error(kind, str(unknown(kind, row[kind], names)))


def _caseless(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def _sex(row: Row, model: Model) -> int | None:
    """Return FEMALE or MALE, or None for a row of pooled sexes."""
    text = (row["sex"] or "unknown").casefold()
    if text in _SEXES:
        return _SEXES[text]
    if text not in _UNSEXED:
        raise row.error("sex", f"{row['sex']!r} is neither female nor male")
    if model.population.sexes == 2:
        raise row.error("sex", "the model has two sexes, so each row needs its sex")
    return None
