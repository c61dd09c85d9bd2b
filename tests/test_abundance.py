"""The inputs and expected values are those of Butterworth and Miyashita's Tables 1 and 2."""

import io
import math
from pathlib import Path

import pandas as pd
import pytest

from mse.abundance import prorate, pseudo_estimate, pseudo_estimates
from mse.errors import MseWarning
from support.command import mse, refusal

EFFORT = """year,sub_area,L,n,A
1991,7CN,775,11,15948
1991,7CS,516,0,26828
1991,7WR,597,1,26088
1992,7CN,703,6,16545
1992,7CS,774,0,26826
1992,7WR,816,2,34232
"""
# Each sub-area's surveys as (year, sightings, estimate, scaled), and its average.
TABLE_2 = {
    "6E": ([(2002, 21, 891, 18.1), (2003, 19, 935, 21.0), (2004, 7, 727, 44.2)], 27.8),
    "10E": ([(2002, 10, 816, 34.8), (2003, 7, 405, 24.6), (2005, 9, 599, 28.4)], 29.3),
    "10W": ([(2006, 36, 2477, 29.3)], 29.3),
    "7CN": ([(1991, 11, 976, 37.8), (1992, 6, 730, 51.8)], 44.8),
    "7WR": ([(1991, 1, 188, 80.1), (1992, 2, 434, 92.4)], 86.3),
    "7E": ([(2006, 2, 247, 52.6)], 52.6),
    "8": ([(2006, 3, 309, 43.9), (2007, 2, 391, 83.3)], 63.6),
    "11": ([(2003, 10, 882, 37.6), (2007, 19, 377, 8.5)], 23.0),
}
OTHER_SURVEYS = "sub_area,year,sightings,estimate\n" + "".join(
    f"{area},{year},{sightings},{estimate}\n"
    for area, (surveys, _) in TABLE_2.items()
    for year, sightings, estimate, _ in surveys
)


def saved(text):
    Path("table.csv").write_text(text, encoding="utf-8")
    return "table.csv"


def printed(*arguments):
    done = mse("abundance", *arguments)
    assert (done.status, done.err) == (0, "")
    return pd.read_csv(io.StringIO(done.out))


def test_table_1():
    frame = prorate(saved(EFFORT), estimate=1164, by_survey=True)
    assert frame["estimate"].round().tolist() == [976, 0, 188, 730, 0, 434]
    # The paper prints L to the whole mile, and half a mile in 597 is 0.084%.
    weights = [226.3483, 0, 43.67138, 141.2217, 0, 83.89933]
    assert frame["weight"].tolist() == pytest.approx(weights, rel=0.5 / 597)


def test_the_averages_and_their_cv():
    frame = prorate(saved(EFFORT), estimate=1164, cv=0.183).set_index("sub_area")
    assert frame["estimate"].round().to_dict() == {"7CN": 853, "7CS": 0, "7WR": 311}
    assert frame["cv"].dropna().round(2).to_dict() == {"7CN": 0.23, "7WR": 0.23}
    assert frame.dropna(subset="pseudo_estimate").index.tolist() == ["7CS"]


def test_the_alpha_of_7cs_is_the_papers():
    row = printed("prorate", saved(EFFORT), "--estimate", 1164).set_index("sub_area").loc["7CS"]
    assert row[["alpha", "pseudo_estimate"]].round(1).tolist() == [98.6, 42.0]


def test_alpha_is_what_one_sighting_is_worth_and_repeated_zeros_halve_it():
    one = "year,sub_area,n,A,L\n2001,a,4,100,10\n2001,b,0,300,10\n"
    two = one + "2002,a,4,100,10\n2002,b,0,300,10\n"
    # A sighting in a is worth 200/4 = 50, and b is three times the size for the same effort.
    assert prorate(saved(one), estimate=200)["alpha"][1] == pytest.approx(150)
    assert prorate(saved(two), estimate=200)["alpha"][1] == pytest.approx(75)


def test_table_2():
    scaled = pseudo_estimates(saved(OTHER_SURVEYS), by_survey=True)["pseudo_estimate"]
    assert scaled.round(1).tolist() == [row[3] for rows, _ in TABLE_2.values() for row in rows]
    averages = pseudo_estimates("table.csv").set_index("sub_area")["pseudo_estimate"]
    assert averages.round(1).to_dict() == {area: mean for area, (_, mean) in TABLE_2.items()}


def test_the_stand_in_matches_the_poisson_likelihood_at_alpha():
    row = pseudo_estimate(98.6).iloc[0]
    assert row["pseudo_estimate"] == pytest.approx(42)
    assert round(row["pseudo_cv"], 3) == 0.603
    assert math.log(98.6 / 42) ** 2 / (2 * row["pseudo_cv"] ** 2) == pytest.approx(1)


def test_a_zero_survey_is_left_out_of_the_average():
    frame = pseudo_estimates(saved("sub_area,year,n,P\na,2001,2,100\na,2002,0,0\n"))
    assert frame[["surveys", "alpha"]].values.tolist() == [[1, 50]]


def test_the_commands_print_the_frames():
    frame = printed("prorate", saved(EFFORT), "--estimate", 1164, "--cv", "18.3%")
    pd.testing.assert_frame_equal(frame, prorate("table.csv", estimate=1164, cv=0.183))
    assert len(printed("pseudo", saved(OTHER_SURVEYS), "--by-survey")) == 16
    assert printed("pseudo", "--alpha", 98.6)["pseudo_estimate"][0] == pytest.approx(42)


def test_a_danish_table_with_a_total_row():
    text = (
        "Togt 1991\nDelområde;Indsats (sømil);n;Areal (sømil²)\n"
        "=7CN;775,0;11;15.948\n7CS;516,0;0;26.828\n7WR;597,0;1;26.088\nI alt;1888,0;12;68.864\n"
    )
    frame = printed("prorate", saved(text), "--estimate", 1164)
    assert frame["sub_area"].tolist() == ["'=7CN", "7CS", "7WR"]
    assert frame["estimate"].round().tolist() == [976, 0, 188]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (EFFORT, ["--estimate", "1.164"], "thousands separator"),
        (EFFORT, ["--estimate", "nan"], "above zero"),
        (EFFORT, ["--cv", "18.3"], "write 18.3%"),
        (EFFORT, ["--cv", "high"], "not a number"),
        (EFFORT, ["--cv", "0"], "above zero"),
        (EFFORT.replace("1992,7CS,774,0,26826\n", ""), [], "'1992' has no row for '7CS'"),
        (EFFORT.replace("1992", "1991"), [], "also on line 2"),
        (EFFORT.replace("1992,7CS", ",7CS"), [], "line 6, column 'year'"),
        (EFFORT.replace("775", "0"), [], "line 2, column 'L'"),
        (EFFORT.replace(",11,", ",1.5,"), [], "whole number"),
        ("sub_area,n,A,L\na,0,10,10\n", [], "no sightings"),
        ("sub_area,n,A,L\n", [], "no sub-areas"),
    ],
)
def test_prorate_refuses(text, options, message):
    assert message in refusal("abundance", "prorate", saved(text), "--estimate", 1164, *options)


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        ("a,0,0", [], "no survey of 'a' has a sighting"),
        ("a,0,50", [], "line 2, column 'P'"),
        ("a,1,-5", [], "0 or more"),
        ("a,1,50", ["--alpha", "3"], "either"),
    ],
)
def test_pseudo_refuses(row, options, message):
    assert message in refusal("abundance", "pseudo", saved(f"sub_area,n,P\n{row}\n"), *options)


def test_a_label_may_change_its_letter_case():
    expected = prorate(saved(EFFORT), estimate=1164)
    assert prorate(saved(EFFORT.replace("1992,7CN", "1992,7cn")), estimate=1164).equals(expected)
    frame = pseudo_estimates(saved("sub_area,year,n,P\nVåg,2001,2,20\nVA\u030aG,2002,1,30\n"))
    assert frame[["sub_area", "alpha"]].values.tolist() == [["Våg", 20]]


def test_labels_that_differ_only_in_punctuation_warn():
    with pytest.warns(MseWarning, match=r"'Bay' and 'Bay\.' are read as two sub-areas"):
        pseudo_estimates(saved("sub_area,year,n,P\nBay,2001,2,20\nBay.,2002,1,30\n"))
