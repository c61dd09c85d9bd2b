"""Tables that hold more than one stock's numbers, and choosing among their columns and rows."""

import json
import re
import shlex
import warnings
from pathlib import Path

import pandas as pd
import pytest

from mse import InputError, MseWarning, limit, load_trials, read_catches, read_surveys, run_trials
from mse.abundance import pseudo_estimates
from mse.definition.grids import shipped_grids
from mse.scaa.model_file import read_model_file, shipped_models
from support.command import mse, refusal
from support.expected import CATCHES_END_EARLY, NAMING_VALUE_REPLACED, may_warn
from support.plugins import write

# Invented numbers, in the layouts of the IWC's catch summary and abundance table.
SUMMARY = """\
Yearfile;Season;Area;Excode;N;Fin;Hbk;CMi;Total;Ki;TotalLost
2013;2013;Greenland W;0310;1;9;7;100;116;3;4
2013;2013;Greenland W;0311;1;0;1;20;21;0;0
2013;2013/14;Antarctic;0400;1;0;30;0;30;0;0
2014;2014;Greenland W;0310;1;11;5;90;106;0;2
2014;2014;Iceland;0120;2;120;?;20;140;0;1
2015;2015;Greenland W;0310;1;8;0;80;88;0;0
"""
ABUNDANCE = """\
"","id","regions_code","species_code","subareas_subarea","category_code","year","endyear",\
"estimate","cv","se","lci","uci","notes","season","sd"
"1","a","NA","Hbk","WG-93","1A",1993,1993,600,NA,NA,300,1200,"two
lines, 1, 2","Sep",NA
"2","b","NA","Hbk","WG-05","1A",2005,2005,1200,0.35,NA,600,2300,NA,NA,176400
"3","c","NA","Hbk","WG-05","X1",2005,2005,1400,0.4,NA,NA,NA,"Superseded",NA,NA
"4","d","NA","Hbk","EG","1A",2005,2005,400,NA,100,NA,NA,NA,NA,NA
"5","e","NA","Fin","WG-05","1A",NA,2005,9000,NA,NA,NA,NA,NA,NA,NA
"""
QUIET = {"ignore": "*"}


def totals(catches):
    return {each.year: each.male + each.female for each in catches}


def noted(reader, text, **options):
    """What `reader` makes of `text`, and its warnings as one text."""
    write("t.csv", text)
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        found = reader("t.csv", **options)
    return found, "\n".join(str(note.message) for note in notes)


def refused(reader, text, **options):
    with pytest.raises(InputError) as error:
        noted(reader, text, **options)
    return str(error.value)


def test_the_catch_summary_needs_a_species_and_an_area():
    assert 'add columns={"strikes": "Fin"}' in refused(read_catches, SUMMARY)
    columns = {"strikes": "Fin"}
    assert 'add where={"Area": "Greenland W"}' in refused(read_catches, SUMMARY, columns=columns)
    options = {"columns": {"strikes": "Hbk"}, "where": {"area": "greenland w"}}
    catches, notes = noted(read_catches, SUMMARY, **options)
    assert totals(catches) == {2013: 8, 2014: 5, 2015: 0}
    assert "rows of 2013 are added up" in notes
    assert "'Fin', 'CMi', 'Total', 'Ki', 'TotalLost' are not read" in notes


def test_a_workbook_is_filtered_by_numbers_and_lists():
    write("t.csv", SUMMARY)
    pd.read_csv("t.csv", sep=";").to_excel("t.xlsx", index=False)
    where = {"Excode": [310, 120], "Yearfile": 2015}
    assert totals(read_catches("t.xlsx", columns={"strikes": "Fin"} | QUIET, where=where)) == {
        2015: 8
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Year,Harvest,Bycatch,Total\n2020,40,9,49\n2021,30,0,30\n", "'Harvest' and the bycatch"),
        ("Year,Harvest,Bycatch,Catch\n2020,40,9,49\n", "'Harvest' and the bycatch"),
        ("Year,Shot,Boats,Netted,Total\n2020,40,3,9,49\n", "the sum of 'Shot', 'Netted'"),
        ("Year,a,b,Total\n2020,4,9,13\n2021,5,9,14\n2022,5,9,41\n", "the sum of 'a', 'b'"),
        ("Year,Humpback,Total\n2020,4,190\n", "columns of their own: 'Humpback'"),
        ("Year,M,F,Bycatch,Total\n2020,4,5,2,11\n", 'add columns={"ignore": "Total"}'),
        ("Year,M,F,?,Total\n2020,4,5,2,11\n", 'add columns={"unknown": "?"}'),
        ("Year,Whale,Catch\n2020,Minke,4\n2021,fin whale,5\n", "several species"),
        ("Year,Town,Catch\n2020,A,4\n2020,B,5\n2020,Total,9\n", '{"Town": ["A", "B"]}'),
        ("Year,Type,Catch\n2020,Hunt,4\n2020,By-catch,5\n", '{"Type": "Hunt"}'),
    ],
)
def test_a_number_that_counts_other_whales_is_not_the_strikes(text, message):
    assert message in refused(read_catches, text)


@pytest.mark.parametrize(
    ("text", "columns", "strikes", "note"),
    [
        ("Year,M,F,?\n2020,20,30,7\n", {}, 50, "under '?' are not read"),
        ("Year,M,F,?\n2020,20,30,7\n", {"unknown": "?"}, 57, ""),
        ("Year,M,F,\n2020,20,30,7\n", {}, 50, "under '(column 4)' are not read"),
        ("Year,Harvest,Bycatch,Total\n2020,40,9,49\n", {"strikes": "Harvest"} | QUIET, 40, ""),
        ("Year,Harvest,Bycatch,Total\n2020,40,9,49\n", {"strikes": "Total"}, 49, "bycatch twice"),
        ("Year,Bycatch,Total\n2020,9,49\n", {}, 49, "the bycatch is added to it"),
        ("Year,M,F,Bycatch,Total\n2020,4,5,2,11\n", {"ignore": "Total"}, 9, ""),
        ("Year,Landed,Lost,Total\n2020,40,9,49\n", {}, 49, "under 'Landed'"),
        ("Year,Landed,Lost\n2020,40,9\n", {"strikes": "Landed"}, 40, "not added to it"),
        ("Year,Gray,Total\n2020,50,50\n2020,90,90\n", {}, 140, "rows of 2020 are added up"),
        ("Year,Area,Catch\n2020,East,5\n2020,West,9\n", {}, 14, "'Area' has 'East', 'West'"),
        ("Season,Catch\n2019/20,5\n", {}, 5, "2019/20 as 2020"),
    ],
)
def test_catches_say_what_was_done(text, columns, strikes, note):
    catches, notes = noted(read_catches, text, columns=columns)
    assert totals(catches) == {2020: strikes}
    assert note in notes
    assert bool(note) == bool(notes)


def test_a_row_for_each_sex_keeps_the_sexes():
    text = "Year,Sex,Catch\n2020,F,9\n2020,male,1\n2020,?,4\n2020,2,2\n"
    (catch,), notes = noted(read_catches, text)
    assert (catch.male, catch.female) == (4, 12)
    assert "the sex '2' is read as unknown" in notes


def test_rows_that_a_filter_drops_for_a_blank_label_are_named():
    text = "Area,Year,Catch\nWest,2019,5\n,2020,6\nEast,2019,7\n"
    catches, notes = noted(read_catches, text, where={"Area": "West"})
    assert totals(catches) == {2019: 5}
    assert "line 3" in notes
    assert totals(read_catches("t.csv", where={"Area": ["West", "NA"]})) == {2019: 5, 2020: 6}


def test_a_filter_overlooks_case_and_spacing_and_names_near_matches():
    labels = ["Greenland W", "GREENLAND W", "Greenland\u00a0 W", "Greenland W.", "Greenland E"]
    text = "Area,Year,Catch\n" + "".join(f"{a},2020,{10**n}\n" for n, a in enumerate(labels))
    catches, notes = noted(read_catches, text, where={"Area": "Greenland W"})
    assert totals(catches) == {2020: 111}
    assert "line 5 left out" in notes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"strike": "Fin"}}, "did you mean 'strikes'"),
        ({"columns": {"strikes": "Finn"}}, "did you mean 'Fin'"),
        ({"columns": {"strikes": ["Fin", "Hbk"]}}, "choose one heading"),
        ({"columns": {"male": "Fin", "female": "Fin"}}, "chosen as male and female"),
        ({"columns": {"ignore": "Whales"}}, "unknown heading 'Whales'"),
        ({"columns": "Fin"}, "columns must be a dictionary"),
        ({"where": {"Nation": "Denmark"}}, "unknown heading 'Nation'"),
        ({"where": {"Area": ["Iceland", "Greenland"]}}, "did you mean 'Greenland W'"),
        ({"where": {"Fin": 1.1}}, "unknown Fin '1.1'"),
        ({"where": {"Area": "Iceland", "Yearfile": 2015}}, "no row meets all"),
        ({"where": {"Area": []}}, "needs text"),
    ],
)
def test_a_choice_that_does_not_fit_is_refused(options, message):
    assert message in refused(read_catches, SUMMARY, **options)


def test_the_abundance_table_is_narrowed_to_one_stock():
    assert '{"species_code": "Hbk"}' in refused(read_surveys, ABUNDANCE)
    where = {"species_code": "Hbk"}
    assert "holds several areas" in refused(read_surveys, ABUNDANCE, where=where)
    where["subareas_subarea"] = ["WG-93", "WG-05"]
    assert 'add "category_code": "1A" to where' in refused(read_surveys, ABUNDANCE, where=where)
    surveys, notes = noted(read_surveys, ABUNDANCE, where=where | {"category_code": "1A"})
    # Limits a factor of 2 either side: the logarithm has an SD of ln(2) / 1.96 = 0.35365.
    assert [(s.year, s.estimate) for s in surveys] == [(1993, 600), (2005, 1200)]
    assert [s.cv for s in surveys] == pytest.approx([0.36500, 0.35], abs=1e-5)
    assert "the CV of 1993 (0.365) is worked out from 'lci' and 'uci'" in notes
    assert "areas" not in notes
    (east,), notes = noted(read_surveys, ABUNDANCE, where={"subareas_subarea": "EG"})
    assert east.cv == 0.25
    assert "'se' / estimate" in notes
    assert '{"year": "endyear"}' in refused(read_surveys, ABUNDANCE, where={"species_code": "Fin"})


def test_areas_in_different_years_warn_and_time_series_are_kept_apart():
    surveys, notes = noted(read_surveys, "year,Sub-area,N,cv\n1996,E,900,.1\n1997,C,500,.2\n")
    assert len(surveys) == 2
    assert """'Sub-area' has 'E', 'C'; to choose one, such as the first, add where=""" in notes
    series = "id,code,estimate,cv,se,year\na,ts1,700,,70,1989\nb,ts2,500,,40,1989\n"
    assert 'add where={"code": "ts1"}' in refused(read_surveys, series)


@pytest.mark.parametrize(
    "limits", ["LCL,UCL", "Lower 95% CI,Upper 95% CI", "lower (95%),upper (95%)"]
)
def test_limits_under_their_usual_headings(limits):
    (survey,), _ = noted(read_surveys, f"year,Nhat,{limits}\n2001,600,300,1200\n")
    assert survey.cv == pytest.approx(0.365, abs=1e-5)


def test_columns_that_a_cv_makes_needless_may_hold_anything():
    surveys, notes = noted(read_surveys, "year,N,cv,se,SE (%),lower\n2001,600,0.3,n.d.,30,<5\n")
    assert (surveys[0].cv, notes) == (0.3, "")


def test_seasons_take_their_later_year():
    seasons = ["1967_1968", "1968/69", "1969–70", "1999-00"]
    surveys, notes = noted(read_surveys, "year,N,cv\n" + "".join(f"{s},900,.1\n" for s in seasons))
    assert [survey.year for survey in surveys] == [1968, 1969, 1970, 2000]
    assert "later year" in notes


def test_slas_see_the_most_precise_estimate_of_a_year():
    rows = ["2011,2700,0.3,\n", "2011,1700,0.2,\n", "2011,900,0.1,partial\n", "2011,1700,0.2,\n"]
    surveys, notes = noted(read_surveys, "year,N,cv,kind\n" + "".join(rows))
    assert [(s.estimate, s.seen_by_sla) for s in surveys] == [
        (1700, True),
        (2700, False),
        (900, False),
    ]
    assert "see only 1700" in notes
    assert "counted once" in notes
    assert noted(read_surveys, "year,N,cv,kind\n" + "".join(reversed(rows)))[0] == surveys


def trial_file(history):
    top = 'format_version = 1\nname = "T"\nstock = "wg-fin"\npopulation.msyr = 0.01\nhunt.need = 19'
    write("t.toml", f"{top}\n[history]\n{history}\n")
    return "t.toml"


@may_warn("2005 has 2 estimates")
def test_two_estimates_of_a_year_are_fitted_and_survive_the_results_folder():
    def latest(block):
        assert len(set(block.survey_years)) == len(block.survey_years)
        return block.estimates[0] / 100

    def median_in_2005(rows, out):
        write("s.csv", f"year,estimate,cv\n2005,3000,0.1\n{rows}")
        results = run_trials(
            latest, trial_file('surveys = "s.csv"'), replicates=200, jobs=1, out=out
        )
        years = results.trajectories()
        assert set(years[years.year == 2016].strikes) == {5}
        return years[years.year == 2005].one_plus.median()

    assert median_in_2005("2005,9000,0.11\n", "two") > 1.3 * median_in_2005("", "one")


def test_a_trial_file_is_told_what_to_write():
    write("c.csv", SUMMARY)
    with pytest.raises(InputError) as error:
        load_trials(trial_file('catches = "c.csv"'))
    assert 'write { file = "c.csv", columns = { strikes = "Fin" } }' in str(error.value)
    table = '{ file = "c.csv", columns = { strikes = "Fin", ignore = "*" }'
    with pytest.raises(InputError, match=r'add where = \{ Area = "Greenland W" \}'):
        load_trials(trial_file(f"catches = {table} }}"))
    table += ', where = { Area = "Greenland W" } }'
    write("old.csv", "year,strikes\n1946,3\n2013,1\n")
    (trial,) = load_trials(trial_file(f'catches = {{ file = "old.csv", updated_by = {table} }}'))
    assert totals(trial.history.catches) == {1946: 3, 2013: 9, 2014: 11, 2015: 8}


@may_warn(NAMING_VALUE_REPLACED)
def test_a_schedule_is_filtered_too():
    write("n.csv", "yr,case,need,boats\n2016,low,9,1\n2016,high,19,2\n")
    need = {"file": "n.csv", "columns": {"year": "yr"}}
    with pytest.raises(InputError, match=r'add where = \{ case = "low" \}'):
        load_trials("GF01-1B", settings={"hunt.need": need})
    with pytest.warns(MseWarning, match="'boats' are not read"):
        (trial,) = load_trials(
            "GF01-1B", settings={"hunt.need": need | {"where": {"case": "high"}}}
        )
    assert trial.hunt.need.values == (19,)


def test_following_the_printed_options_leads_to_a_limit():
    write("s.csv", ABUNDANCE.replace("subareas_subarea", "Area").replace("WG-93", "WG $05!"))
    write("c.csv", SUMMARY)
    write("mine.py", "def block_limit(block): return block.estimates[-1] + block.strikes.sum()\n")
    command = "limit --sla mine.py --need 999 --year 2016 --surveys s.csv --catches c.csv --json"
    for _ in range(3):
        advice = mse(*shlex.split(command)).err.splitlines()[-1]
        command += " " + re.search(r'add (--\w+ \S+=(?:"[^"]*"|\w+))', advice)[1]
    assert command.endswith('=Hbk --where surveys.Area="WG 05" --column strikes=Fin')
    assert 'add --where catches.Area="Greenland W"' in mse(*shlex.split(command)).err
    found = json.loads(mse(*shlex.split(command), "--where", "catches.Area=Greenland W").out)
    assert found["block_limit"] == 600 + 9 + 11 + 8
    assert any("95% limits" in note for note in found["notes"])


def test_limit_gives_each_choice_to_the_tables_that_it_fits():
    surveys = pd.DataFrame({"when": 2015, "Area": ["E", "W"], "Nc": [500, 1000], "cv": 0.1})
    write("c.csv", "year,Area,landed\n2015,E,3\n2015,W,4\n")
    choices = {"columns": {"year": "when", "estimate": "Nc", "strikes": "landed"}}
    found = limit(
        lambda block: block.estimates[0] + block.strikes[0],
        surveys,
        catches="c.csv",
        need=999,
        year=2016,
        where={"Area": "W"},
        **choices,
    )
    assert found.block_limit == 1004
    write("s.csv", "year,estimate,cv\n2015,1000,0.1\n")
    command = ("limit", "--sla", "interim", "--need", 9, "--year", 2019, "--surveys", "s.csv")
    assert "fits no table" in refusal(*command, "--column", "strikes=landed")
    assert "unknown heading 'Ocean'" in refusal(
        *command, "--catches", "c.csv", "--where", "Ocean=A"
    )
    assert "NAME=HEADING" in refusal(*command, "--column", "landed")


def test_abundance_tables_are_chosen_from():
    write("a.csv", "species,sub_area,seen,estimate\nMinke,6E,20,900\nSei,7E,5,100\n")
    assert "add --column sightings=HEADING" in refusal("abundance", "pseudo", "a.csv")
    command = ("abundance", "pseudo", "a.csv", "--column", "sightings=seen")
    assert "add --where species=Minke" in refusal(*command)
    assert mse(*command, "--where", "species=Minke").out.splitlines()[1].startswith("6E,1,45,")
    frame = pseudo_estimates("a.csv", columns={"sightings": "seen"}, where={"species": "Sei"})
    assert frame.alpha.tolist() == [20]


@may_warn(
    CATCHES_END_EARLY,
    "are added up",
    "'Fin', 'Total' are not read",
    "read as its later year",
    "is worked out from",
)
def test_catch_at_age_tables_are_chosen_from():
    write("c.csv", "Year,fleet,Area,Fin,Sei,Total\n" + "1990,commercial,S,5,6,11\n" * 2)
    write("s.csv", "Season,series,N,SE\n1990/91,existing,1000,200\n")
    catches = {"file": "c.csv", "columns": {"catch": "Sei"}, "where": {"Area": "S"}}
    data = read_model_file("mortality", {"data.catches": catches, "data.surveys": "s.csv"}).data()
    assert [number for _, number in data.design.catches] == [12]
    assert [survey[:3] for survey in data.design.surveys] == [(1991, "existing", 0.2)]
    write("k.csv", "year,series,N,cv,kind\n1990,existing,9,.2,excluded\n1990,existing,8,.2,\n")
    with pytest.warns(MseWarning) as notes:
        read_model_file("mortality", {"data.catches": catches, "data.surveys": "k.csv"}).data()
    assert "estimates of 1990 are fitted" in str(notes[-2].message)
    assert "whatever its 'kind'" in str(notes[-1].message)
    command = ("scaa", "fit", "mortality", "--catches", "c.csv", "--surveys", "s.csv")
    assert "add --column catch=Fin" in refusal(*command)
    assert "unknown Area 'N'" in refusal(*command, "--column", "catch=Fin", "--where", "Area=N")


def test_shipped_files_and_the_template_are_read_in_silence():
    assert mse("init", "mine").status == 0
    warnings.simplefilter("error", MseWarning)
    for path in (*shipped_grids().values(), Path("mine/grid.toml")):
        assert load_trials(path)
    for path in shipped_models().values():
        assert read_model_file(path).sampling().catches


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("Year,Shot,Netted,Total\n2020,40,9,49\n", "Total"),
        ("Year,Shot,Netted,Bycatch,Total\n2020,40,9,2,51\n", "Shot+Netted"),
        ("Year,Catch,Lost,Total\n2020,40,9,49\n", "HEADING"),
    ],
)
def test_a_refusal_never_suggests_part_of_a_total(text, advice):
    assert re.findall(r'"strikes": "(.*?)"', refused(read_catches, text)) == [advice]


@may_warn(CATCHES_END_EARLY)
def test_sums_are_for_counts_in_any_table():
    text = "year,N,a,b\n2001,600,30,40\n"
    for name in ("cv", "se"):
        assert "cannot be a sum" in refused(read_surveys, text, columns={name: "a+b"})
    write("c.csv", "Year,fleet,Shore,Ship\n1990,commercial,5,6\n")
    catches = {"file": "c.csv", "columns": {"catch": "Shore+Ship"}}
    data = read_model_file("mortality", {"data.catches": catches}).data()
    assert [number for _, number in data.design.catches] == [11]
    write("s.csv", "year,estimate,cv\n1990,1000,0.1\n")
    write("mine.py", "def block_limit(block): return block.strikes.sum()\n")
    command = "limit --sla mine.py --need 9 --year 1991 --surveys s.csv --catches c.csv --json"
    assert json.loads(mse(*command.split(), "--column=strikes=Shore+Ship").out)["block_limit"] == 11
    assert "unknown heading 'Shop'" in refusal(*command.split(), "--column=strikes=Shore+Shop")
