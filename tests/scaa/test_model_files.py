"""Model files and users' tables."""

import re
import runpy
from pathlib import Path

import pytest

from mse.errors import InputError, MseWarning
from mse.scaa import model_tables
from mse.scaa.data import Stratum
from mse.scaa.model_file import model_file_text, read_model_file, shipped_models
from mse.scaa.model_settings import NAMED_SECTIONS, SECTIONS, ModelParameter
from support.expected import CATCHES_END_EARLY, implausible, may_warn
from support.scaa_models import small_file

DOCS = Path(__file__).parents[2] / "docs"


def model(**settings):
    return read_model_file(
        small_file(), {k.replace("__", "."): v for k, v in settings.items()}
    ).model


def table(text, encoding="utf-8"):
    Path("table.csv").write_text(text, encoding=encoding)
    return Path("table.csv")


@pytest.mark.parametrize("name", shipped_models())
def test_every_shipped_value_has_a_source_and_reads_back(name):
    shipped = read_model_file(name).model
    unmarked = [
        key for key, value in shipped.given.items() if value != {} and key not in shipped.sources
    ]
    assert unmarked == []
    assert {source.mark for source in shipped.sources.values()} <= {"paper", "inferred", "assumed"}
    Path("copy.toml").write_text(model_file_text(shipped, 'a "copy"', {}))
    assert read_model_file("copy.toml").model == shipped


def test_the_antarctic_series_start_in_2011():
    scenarios = read_model_file("recruitment").scenarios
    series = scenarios["i-stock"]["births.multiplier"]
    assert [series.at(year, 0, 0) for year in (2000, 2011, 2012, 2051, 2100)] == pytest.approx(
        [1, 1, 0.9126, 1.543, 1.543]
    )
    assert scenarios["p-stock"]["births.multiplier"].at(2031, 0, 0) == pytest.approx(0.4938)


def test_the_tables_in_the_docs_are_those_of_the_declarations():
    script = runpy.run_path(DOCS / "scaa_settings_tables.py")
    text = (DOCS / "scaa.md").read_text(encoding="utf-8")
    assert text == script["updated_page"](), "run docs/scaa_settings_tables.py"
    for name, section in (SECTIONS | NAMED_SECTIONS).items():
        part = text.split(f"### [{name}")[1].split("\n##")[0]
        assert [f.name for f in section.__attrs_attrs__ if f"`{f.name}`" not in part] == []


def test_a_number_alone_keeps_a_parameters_bounds():
    assert model(mortality__floor=0.08).mortality.floor == ModelParameter(
        value=0.08, bounds=(0.03, 0.25), phase=2
    )
    assert not model(mortality__floor__phase=0).mortality.floor.is_estimated
    assert model(population__msyr__bounds=[0.01, 0.07]).population.msyr.is_estimated
    assert model(series__air__bias__bounds=[0.5, 2]).parameters()["series.air.bias"].value == 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"mortality.flor": 1}, "did you mean 'mortality.floor'"),
        ({"mortality.floor": 0.5}, "mortality.floor: its value, 0.5, must lie strictly between"),
        ({"mortality.floor.bounds": [-1, 1]}, "its bounds must lie from 0 to 1"),
        ({"population.msyr": 4}, "population.msyr: must be above 0 and at most 0.2"),
        ({"population.msyr.phase": 2}, "needs bounds"),
        ({"population.msyl": 0.3, "population.recruitment": "ricker"}, "no ricker curve"),
        ({"mortality.density_dependence": 0.9}, "lower mortality.density_dependence"),
        ({"population.max_age": 12.5}, "whole number"),
        ({"population.maturity": [6, 4]}, "population.maturity"),
        ({"population.density_of": "biomass"}, "needs a [growth] section"),
        ({"population.depensation": 0.1}, "beverton-holt"),
        ({"years.last": 1980}, "years.last"),
        ({"years.first": None}, "years.first: must be given"),
        ({"capacity.peak": 1}, "capacity.half_year: must be given"),
        ({"capacity.rise": 5}, "has no effect without capacity.peak"),
        ({"fleets.hunt.plateau": 5}, "for a dome also plateau and fall"),
        ({"series.air.half_age": 2}, "series.air: needs half_age and rise"),
        ({"fleets.hunt.timing": 6}, "fleets.hunt.timing: must be at least 0 and at most 1"),
        ({"fleets.hunt.age_weight": 50}, "age_weight: must be above 0 and at most 1"),
        ({"population.msyr_of": "matur"}, "did you mean 'mature'"),
        ({"mortality.senescent_form": "rate"}, "mortality.senescent: must be above 0"),
        ({"change.after": [2010, 2020]}, "change.after"),
        ({"ageing.oldest": 20}, "ageing.oldest"),
        ({"ageing.error": [[1, 1, 1]]}, "true age 2 sum to 0"),
        ({"ageing.readability": [[1, 80, 70]]}, "at most 1"),
        ({"births.multiplier": [1, 0.7]}, "needs years"),
        ({"births.deviation_sd": 0.2, "births.first_deviation": 1990}, "after years.first"),
        ({"data.age": "a.csv"}, "did you mean 'data.ages'"),
        ({"database.x": 1}, "unknown setting"),
    ],
)
@may_warn(implausible("population.msyl"))
def test_a_bad_setting_is_named(settings, message):
    with pytest.raises(InputError, match=f"^small.toml: .*{re.escape(message)}"):
        read_model_file(small_file(), settings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "put format_version = 1"),
        ("format_version = 2", "newer release"),
        ("format_version = ", "not valid TOML"),
        ('format_version = 1\nbased_on = "bad.toml"', "based_on: .* itself based on"),
        ('format_version = 1\nbased_on = "mortalty"', "based_on: .*did you mean 'mortality'"),
        ('format_version = 1\nbased_on = "lost.toml"', "based_on: .*lost.toml"),
        ("format_version = 1\n[fleet.a]", "did you mean 'fleets'"),
        ("format_version = 1\n[fleets]\nrise = 2", "must be a table"),
        ("format_version = 1\nyears.first = { value = 1990, bounds = [1, 2] }", "never estimated"),
    ],
)
def test_a_bad_file_is_refused(text, message):
    Path("bad.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_model_file("bad.toml")


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("population.msyr = 4%", "line 2, .* write a percentage as a fraction"),
        ("population.msyl = 0,6", "write a decimal point, not a comma"),
        ("description = “fin”", "use plain quotes"),
        ("years.first = 1990\nyears.first = 1991", "this is given twice"),
        ('data.catches = "data\\table.csv"', "write a path with forward slashes"),
        ("data.catches = { where = { area = 1 } }", 'as in file = "table.csv"'),
        ("[[years]]", r"such as \[years\], not \[\[years\]\]"),
    ],
)
def test_a_slip_gets_the_advice_that_it_would_in_a_trial_file(line, advice):
    Path("bad.toml").write_text(f"format_version = 1\n{line}\n", encoding="utf-8")
    with pytest.raises(InputError, match=f"^bad.toml: .*{advice}"):
        read_model_file("bad.toml")


def test_a_file_based_on_another_changes_only_what_it_gives():
    Path("runs").mkdir()
    text = f'format_version = 1\nbased_on = "../{small_file()}"\ncapacity.initial = 9000\n'
    Path("runs/low.toml").write_text(text)
    file = read_model_file("runs/low.toml")
    assert file.model == model(capacity__initial=9000)
    assert file.sampling() == read_model_file("small.toml").sampling()
    # The base's source was that of another value.
    assert "capacity.initial" not in file.model.sources


def test_any_description_and_fleet_name_read_back():
    description = 'a "quote", a \\, a\nnew line, æ and \x7f'
    written = read_model_file(small_file(), {"fleets.små både": {}}).model
    Path("copy.toml").write_text(model_file_text(written, description, {}), encoding="utf-8")
    copy = read_model_file("copy.toml")
    assert (copy.description, copy.model.fleet_names) == (description, ["hunt", "små både"])


@may_warn(CATCHES_END_EARLY)
def test_catches_read_alike_by_row_and_by_column():
    wanted = ((Stratum(1990, "hunt", 0), 1200.0), (Stratum(1990, "hunt", 1), 8.0))
    for text in (
        "year,sex,catch\n1990,F,1200\n1990,male,8\n1991,f,0\n",
        "Catches\n\nYear;Fleet;Males;Females;Unknown;Total\n1990;HUNT;7;1199;2;1208\n",
    ):
        assert model_tables.read_model_catches(table(text, "utf-16"), model())[0] == wanted
    pooled = model_tables.read_model_catches(Path("table.csv"), model(population__sexes=1))[0]
    assert pooled == ((Stratum(1990, "hunt", 0), 1208.0),)


def test_ages_read_alike_by_whale_and_by_count():
    pooled = model(population__sexes=1, ageing__oldest=5)
    counted = model_tables.read_model_ages(
        table("year,age,count\n2000,2,2\n2000,40,1\n2001,3,0\n"), pooled
    )
    with pytest.warns(MseWarning, match="1 whales have no age"):
        listed = model_tables.read_model_ages(
            table("year,sex,age\n2000,F,2\n2000,M,2\n2000,,40\n2000,F,\n"), pooled
        )
    for cells, counts in (counted, listed):
        assert (cells, counts.tolist()) == ((Stratum(2000, "hunt", 0),), [[0, 2, 0, 0, 1]])


@may_warn("the numbers under 'animals' are not read")
def test_counts_under_an_unknown_heading_are_not_lost_in_silence():
    text = "year,age,animals\n" + "".join(f"2000,{age},30\n" for age in range(1, 9))
    with pytest.warns(MseWarning, match="no count column"):
        model_tables.read_model_ages(table(text), model(population__sexes=1))


@may_warn(CATCHES_END_EARLY)
def test_a_name_matches_however_its_accents_are_encoded():
    named = read_model_file(small_file('fleets."Ø\u00e9" = {}')).model
    catches, _ = model_tables.read_model_catches(
        table("year,fleet,male,female\n1990,øe\u0301,0,1\n"), named
    )
    assert catches == ((Stratum(1990, "Ø\u00e9", 0), 1),)


def test_ageing_tables_are_read_beside_the_model_file():
    rows = "".join(f"{age},{age},1\n" for age in range(1, 13))
    Path("error.csv").write_text("True age,Read age,Probability\n" + rows)
    Path("read.csv").write_text("age,male,female\n1,0.4,0.5\n")
    extra = 'ageing = { error = "error.csv", readability = "read.csv" }'
    ageing = read_model_file(small_file(extra)).model.ageing
    assert (ageing.error[1], ageing.readability) == ((2, 2, 1), ((1, 0.5, 0.4),))


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        ("catches", "year,catch\n1990,5", "two sexes"),
        ("catches", "year,male\n1990,5", "both a female and a male"),
        ("catches", "year,male,female\n1980,5,5", "outside the model's years"),
        ("catches", "year,Fin,Sei,Total\n1990,5,5,10", "columns of their own"),
        ("catches", "year,male,female\n1990,-5,5", "negative"),
        ("catches", "year,male,female,total\n1990,5,5,12", "not the sum"),
        ("catches", "year,male,female,aged\n1990,5,5,12", "at most the catch"),
        ("catches", "year,fleet,male,female\n1990,hunts,5,5", "did you mean 'hunt'"),
        ("surveys", "year,estimate,cv\n1990,0,0.2", "a zero needs an alpha"),
        ("surveys", "year,estimate,alpha\n1990,0,-5", "a zero needs an alpha"),
        ("surveys", "year,estimate,alpha\n1990,50,", "needs a cv"),
        ("surveys", "year,estimate,cv\n1990,-5,0.2", "negative"),
        ("surveys", "year,estimate,cv\n1990,5,0", "above 0"),
        ("ages", "year,fleet,sex,age\n1990,aire,f,3", "did you mean 'air'"),
        ("surveys", "year,estimate,cv\n1990,10,0.2\n1990,10,0.2", "given twice"),
        ("ages", "year,sex,age,count\n1990,x,3,1", "neither female nor male"),
        ("ages", "year,sex,age,count\n1990,f,-9,1", "is not a valid age"),
        ("ages", "year,sex,age,count\n1990,f,999,1", "is not a valid age"),
        ("ages", "year,sex,age,count\n1990,f,3,1\n1990,f,3,1", "given twice"),
        ("ages", "year,sex,age,count\n1990,f,3,0.4\n1990,f,4,0.6", "proportions"),
        ("ages", "year,sex,age,count\n", "no rows"),
        ("surveys", "year,estimate,cv\n", "no rows"),
    ],
)
def test_a_bad_table_is_refused(reader, text, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        getattr(model_tables, f"read_model_{reader}")(table(text), model())


def test_the_example_in_the_docs_is_a_model():
    text = (DOCS / "scaa.md").read_text(encoding="utf-8")
    Path("mine.toml").write_text(text.split("```toml")[1].split("```")[0])
    estimated = [k for k, p in read_model_file("mine.toml").model.parameters().items() if p.bounds]
    assert estimated == ["mortality.floor", "capacity.initial", "fleets.hunt.half_age"]
