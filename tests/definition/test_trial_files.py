"""What a trial file means, and what is said of each slip in one."""

import re
import warnings
from pathlib import Path

import pytest

from mse import InputError, MseWarning, load_trials
from mse.definition.grids import parse_settings, shipped_grids, write_stock_files
from mse.definition.schedule import Schedule
from mse.definition.trial import Source


@pytest.fixture(autouse=True)
def _stock(_work_in_an_empty_folder):
    """The template's files, with one MSYR and one need in place of those two factors."""
    write_stock_files(Path())
    Path("stock.toml").write_text(Path("stock.toml").read_text().partition("[factors.")[0])
    replace("stock.toml", "[population]\n", "[population]\nmsyr = 0.025\n")
    replace("stock.toml", "[hunt]\n", "[hunt]\nneed = [20, 40]\n")
    Path("grid.toml").write_text('format_version = 1\nstock = "stock.toml"\n')


def grid(text, stock="stock.toml"):
    Path("own.toml").write_text(f'format_version = 1\nstock = "{stock}"\n{text}\n', "utf-8")
    return load_trials("own.toml")


def replace(name, old, new):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new))


def test_factors_are_crossed_in_the_order_of_the_name():
    trials = grid("""
        name = "{b}-{a}"
        only.a = ["x", "y"]
        factors.a = { x.surveys.cv = 0.1, y.surveys.cv = 0.3, z.surveys.cv = 0.2 }
        factors.b = { 1 = {}, "2.5" = { only.a = "y", hunt.need = 7, description = "low" } }
    """)
    assert [(t.name, t.surveys.cv, str(t.hunt.need), t.description) for t in trials] == [
        ("1-x", 0.1, "20 to 40", "an invented stock"),
        ("1-y", 0.3, "20 to 40", "an invented stock"),
        ("2.5-y", 0.3, "7", "low"),
    ]


@pytest.mark.parametrize(
    "need",
    [
        '{ years = [2025, 2045], values = [10, 30], source = "paper", note = "n" }',
        '{ value = { years = [2025, 2045], values = [10, 30] }, source = "paper", note = "n" }',
        '{ value = "need.csv", source = "paper", note = "n" }',
        '{ file = "wide.csv", column = "high", source = "paper", note = "n" }',
    ],
)
def test_the_ways_to_write_a_table_of_need(need):
    Path("need.csv").write_text("Year;Need\n2045;30\n2025;10\n")
    Path("wide.csv").write_text("year,low,high\n2025,1,10\n2045,2,30\n")
    (trial,) = grid(f"hunt.need = {need}")
    assert trial.scheduled(trial.hunt.need, [2025, 2030, 2045, 2100]) == [10, 15, 30, 30]
    assert trial.sources["hunt.need"] == Source("paper", "n")


@pytest.mark.parametrize(
    ("schedule", "expected"),
    [
        ({"values": (1, 3, 2)}, [1, 1, 2, 3, 2.5, 2, 2]),
        ({"values": (1, 3), "years": (2000, 2050), "shape": "step"}, [1, 1, 1, 3, 3, 3, 3]),
        ({"values": (1, 3), "period": 100, "shape": "cyclic"}, [2, 2, 3, 2, 1, 2, 3]),
    ],
)
def test_schedules(schedule, expected):
    values = [Schedule(**schedule).at(year, 2000, 2100) for year in range(1975, 2126, 25)]
    assert values == pytest.approx(expected)


def test_a_later_catch_table_replaces_and_adds_years():
    Path("new.csv").write_text("year,strikes,bycatch\n2024,10,1\n2025,20,0\n")
    (trial,) = grid("""
        years.management = 2026
        history.catches = { file = "catches.csv", updated_by = "new.csv", male_share = 0.25 }
    """)
    assert [catch.year for catch in trial.history.catches] == list(range(1980, 2026))
    assert [(c.male, c.female) for c in trial.history.catches[-2:]] == [(2.5, 7.5), (5, 15)]


def test_a_setting_of_a_stock_is_never_replaced_by_a_factor_that_it_inherits():
    Path("fixed.toml").write_text('format_version = 1\nstock = "wg-fin"\npopulation.msyr = 0.03')
    assert {t.population.msyr for t in grid('name = "{need}"', "fixed.toml")} == {0.03}
    with pytest.raises(InputError, match="unknown factor 'msyr'"):
        grid('name = "{msyr}{need}"', "fixed.toml")


def test_a_file_saved_by_notepad_reads_like_a_clean_one():
    clean, text = load_trials("grid.toml"), Path("stock.toml").read_text()
    Path("stock.toml").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert load_trials("grid.toml") == clean


SLIPS = {
    "survey.cv = 0.3": "unknown key 'survey'; did you mean 'surveys'?",
    "surveys.intervall = 5": "did you mean 'surveys.interval'?",
    "surveys.Interval = 5": "did you mean 'surveys.interval'?",
    "hunt.quota = 5": "unknown setting 'hunt.quota'; [hunt] takes need, block_years",
    "hunt.interval = 5": "did you mean 'surveys.interval'?",
    "msyr = 0.02": "did you mean 'population.msyr' or 'priors.msyr' or 'changes.msyr'?",
    'surveys = "surveys.csv"': "did you mean 'history.surveys'?",
    '"surveys.cv" = 0.3': "without quotes",
    '[hunt]\nname = "x"': "hunt.name: move 'name' above the first [section]",
    "[[hunt]]\nneed = 5": "hunt: must be a table, such as [hunt]",
    "population.msyr = 2.5": "population.msyr: must be above 0 and at most 0.2, not 2.5; write a",
    'population.msyr = "2.5%"': "population.msyr: must be a number, not '2.5%'; write a percent",
    "population.msyr = [0.01, 0.04]": "make them the levels of a factor",
    'surveys.cv = "0.3"': "leave out the quotes",
    "surveys.cv = nan": "surveys.cv: must be a number",
    "surveys.cv = true": "surveys.cv: must be a number",
    f"surveys.cv = {'9' * 400}": "surveys.cv: must be a number",
    "surveys.interval = 7.5": "surveys.interval: must be a whole number",
    "surveys.first_year = 2020": "surveys.first_year: must be 2025 or later",
    "years.horizon = 2125": "write a number of years",
    "years.management = 2020": "to 2025, or end the table (and any complete_to) in 2019",
    "years.management = 2027": "history.catches: must end in 2026",
    "years.start = 2000": "has an estimate for 1994, before years.start",
    "priors.adult_survival = [0.99, 0.9]": "lower number first: [0.9, 0.99]",
    "priors.adult_survival = 0.95": "write [0.95, 0.95]",
    "priors.calving_interval = [0.3, 0.6]": "write the years between calves",
    "priors.anchor_year = 2001": "priors.anchor_year: history.surveys has no absolute estimate",
    'hunt.overdue_rule = "halfblock"': "did you mean 'half-block'?",
    'events.offset = "no"': "events.offset: must be true or false",
    "events.size = 0.2": "events.size: needs events.windows or events.every",
    'surveys.cv = { value = 0.3, source = "iwc" }': "did you mean 'IWC'?",
    'surveys.cv = { value = 0.3, sorce = "IWC" }': "surveys.cv: unknown key 'sorce'; did you mean",
    'surveys.cv = { source = "IWC" }': "surveys.cv: lacks the key 'value'",
    'history.catches = "catch.csv"': "history.catches: unknown file 'catch.csv'; did you mean 'cat",
    'history.catches = "data\\new.csv"': "forward slashes",
    'history.catches = { file = "catches.csv", sheet = 2 }': "unknown key 'sheet'",
    "hunt.need = { years = [2025, 2050], value = [1, 2] }": "did you mean 'values'?",
    "hunt.need = { years = [2025, 2050], values = [1] }": "give a year for each",
    "hunt.need = { years = [0, 100], values = [1, 2] }": "hunt.need: its years must be calendar",
    "hunt.need = [20, -1]": "hunt.need: must be at least 0",
    'hunt.bycatch = { shape = "step", years = [2040], values = [5] }': "what holds before 2040",
    "surveys.bias = { years = [2010], values = [0.8] }": "give a value for 1994 too",
    "changes.msyr = { years = [2040], values = [0.5] }": "give a value for 2025 too",
    "changes.msyr = { years = [2000, 2040], values = [1, 0.5] }": "acts only from 2025 on",
    'changes.msyr = { shape = "cyclic", values = [1, 2], period = 2 }': "above 2 years",
    "history.catch_multiplier = [2, 1]": "history.catch_multiplier: acts only before 2025",
    "surveys.cv = 0,35": "line 3, 'surveys.cv = 0,35', is not valid TOML: write a decimal point",
    "surveys.cv = 35%": "write a percentage as a fraction",
    "surveys.cv = .35": "put a 0 before",
    "priors.carrying_capacity = [0, 20,000]": "no thousands separator",
    "priors.parturition_age = 5-15": "write a range or list as [1, 2]",
    "hunt.overdue_rule = none": "put text in quotes",
    "hunt.overdue_rule = “none”": "use plain quotes",
    "surveys.cv = 0.3\nsurveys.cv = 0.4": "given twice",
    "[factors.a]": "factors.a: has no levels",
    "[factors.a]\nsurveys.cv = 0.3": "needs a level first",
    "[factors.a]\n2.5.surveys.cv = 0.3": 'in quotes: "2.5"',
    "[factors.my-cv.x]": "name a factor with letters",
    "[factors.a.x]\nsurveys.cvv = 1": "factors.a.x: unknown setting 'surveys.cvv'; did you mean",
    'name = "{b}"\n[factors.a.x]': "name: must hold {a}",
    'name = "{a"\n[factors.a.x]': "name: braces must hold",
    'only.a = ["xx"]\n[factors.a.x]': "only: unknown level 'xx'; did you mean 'x'?",
    "factors.a = { x = {}, y.only.b = [] }\nfactors.b.z = {}": "factors.a.y: the `only` keys leave",
    "factors.a = { x = {}, X = {} }": "two trials are both called",
    "factors.a.x.surveys.cv = 0.1\nfactors.b.y.surveys.cv = 0.2": "surveys.cv: is set by two",
    "surveys.cv = 0.2\nfactors.a.x.surveys.cv = 0.1": "surveys.cv: is replaced by the factor 'a'",
}


@pytest.mark.parametrize(("text", "words"), SLIPS.items(), ids=[text[:50] for text in SLIPS])
def test_a_slip_is_refused_with_the_file_the_key_and_advice(text, words):
    with pytest.raises(InputError, match=re.escape(words)) as refused:
        grid(text)
    assert re.match(r"(own|stock)\.toml: [^\n]*$", str(refused.value))


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("stock.toml", "cv = 0.3\n", "cv = 30\n", "stock.toml: surveys.cv: must be"),
        ("stock.toml", "cv = 0.3\n", "", "grid.toml: surveys.cv: must be given"),
        ("stock.toml", "format_version = 1", "", "stock.toml: format_version: put"),
        ("stock.toml", "format_version = 1", "format_version = 2", "needs a newer release"),
        ("stock.toml", "[years]", 'stock = "grid.toml"\n[years]', "in a circle"),
        ("grid.toml", '"stock.toml"', '"stok.toml"', "did you mean 'stock.toml'?"),
        ("surveys.csv", "71,0.30,,relative,shore", "71,0.30,,relative,Shore", "'Shore counts'"),
        ("surveys.csv", "partial", "partail", "did you mean 'partial'?"),
    ],
)
def test_a_slip_is_traced_to_the_file_that_holds_it(name, old, new, words):
    replace(name, old, new)
    with pytest.raises(InputError, match=re.escape(words)):
        load_trials("grid.toml")


def test_a_stock_factor_that_was_left_out_is_suggested():
    with pytest.raises(InputError, match=r"population.msyr: must be given; or put \{msyr\} in"):
        grid("hunt.need = 5", "wg-fin")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("years.start = 1985", "years.start: the model leaves out the"),
        ("priors.parturition_age = [18, 25]", "set population.max_age to 26"),
        ("population.max_age = 8", "ages from 8 to 12 act as 7"),
        ("priors.carrying_capacity = [0, 30.000]", "under the 4300 animals estimated in 2015"),
        ("births.noise_autocorrelation = 0.5", "has no effect; it needs births.noise_sd"),
        ("surveys.first_year = 2231", "surveys.first_year: has no effect"),
        ("priors.parturition_age = [5, 15]", "age 15 acts as 14; set population.max_age to 16"),
        ("events.offset = false", "events.offset: has no effect; it needs events.size"),
        ("changes.msyr = { years = [2200, 2250], values = [1, 0.5] }", "stays at 1 from 2025 to"),
        ("hunt.need = { years = [1990, 2020], values = [5, 9] }", "hunt.need: stays at 9 from"),
    ],
)
def test_a_setting_that_does_not_do_what_it_seems_to_is_flagged(text, words):
    with pytest.warns(MseWarning, match=f"own.toml: .*{words}"):
        grid(text)
    with pytest.warns(MseWarning, match=words):
        load_trials("stock.toml", settings=parse_settings([text]))


def test_a_value_of_the_stock_that_no_trial_has_is_flagged():
    with pytest.warns(MseWarning, match="stock.toml: population.msyr: has no effect, because"):
        grid("factors.m = { 1.population.msyr = 0.01, 4.population.msyr = 0.04 }")
    assert len(grid("factors.m = { 1.population.msyr = 0.01, 2.population.msyr = 0.025 }")) == 2


def test_a_level_that_repeats_the_base_case_is_flagged():
    with pytest.warns(MseWarning, match="own.toml: base and sparse are one trial under 2 names"):
        grid("factors.s = { base = {}, sparse.surveys.interval = 8, rare.surveys.interval = 9 }")


def test_a_setting_that_is_used_somewhere_or_has_a_source_is_not_flagged():
    with warnings.catch_warnings(record=True, action="always") as caught:
        grid("births.noise_autocorrelation = 0.5\nfactors.a = { x = {}, y.births.noise_sd = 1 }")
        grid('years.start = { value = 1985, source = "assumed" }')
    assert not caught


@pytest.mark.parametrize("name", shipped_grids())
def test_every_shipped_value_has_a_source(name):
    marks = {source.mark for trial in load_trials(grid=name) for source in trial.sources.values()}
    assert "user" not in marks
