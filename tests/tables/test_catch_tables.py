from pathlib import Path

import pytest

from mse.definition.history import Catch
from mse.definition.history_tables import read_catches
from mse.errors import InputError, MseWarning


def read(text, **options):
    Path("catches.csv").write_text(text, encoding="utf-8")
    return read_catches("catches.csv", **options)


@pytest.mark.parametrize(
    "text",
    [
        "year,male,female\n1990,11,8\n1992,4.5,4.5\n",
        "Fangst\nÅr;Hanner;Hunner;I alt\n1992;4,5;4,5;9\n1990;11;8;19\nI alt;15,5;12,5;28\n",
        "Year,M,F,Unknown sex\n1990,11,8,\n1992,3,3,3\n",
        "Year,Catch (males),Catch (females),Males %\n1990,11,8,58\n1992,4.500,4.50,50\n",
        "year,male,female,total\n1990,11,8,\n1992,,,9\n",
        "year,male,female,struck and lost,strikes\n1990,11,8,0,19\n1992,4,4,1,9\n",
    ],
)
def test_forms_read_like_the_clean_file(text):
    assert read(text) == (
        Catch(year=1990, male=11, female=8),
        Catch(year=1992, male=4.5, female=4.5),
    )


@pytest.mark.parametrize("name", ["strikes", "Catch", "TOTAL", "fangst", "Total catch"])
def test_totals_are_split_by_the_male_share(name):
    assert read(f"year,{name},By-catch\n2014,12,16\n", male_share=0.25) == (
        Catch(year=2014, male=3, female=9, male_bycatch=4, female_bycatch=12),
    )


def test_bycatch_by_sex():
    assert read("year,strikes,bycatch_male,Female bycatch,bycatch\n2014,0,1,2,3\n") == (
        Catch(year=2014, male=0, female=0, male_bycatch=1, female_bycatch=2),
    )


def test_thousands():
    assert read("year;catch\n1930;1.200\n1931;800\n")[0].male == 600


def test_years_without_a_number_warn():
    with pytest.warns(MseWarning, match="no number for 1991"):
        assert read("year,strikes\n1990,2\n1991,NA\n") == (Catch(year=1990, male=1, female=1),)
    with pytest.warns(MseWarning, match="no rows"):
        assert read("year,strikes\n") == ()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,male,female,total\n1990,11,8,20\n", "column 'total': the total is 20, but"),
        ("year,male,female\n1990,11,\n", "column 'female': a number is needed"),
        ("year,male,female\n1990,-1,3\n", "column 'male': the value must be 0 or more"),
        ("year,male,female\n1990,4,5,4,5\n", "the row has 5 cells"),
        ("year,male\n1990,11\n", "no column 'female'"),
        ("year,whales\n1990,11\n", "no column 'strikes' or 'male' or 'female'"),
        ("year,catch,struck and lost\n1990,11,2\n", "add a column 'strikes'"),
        ("year,catch,bycatch,total\n1990,11,2,13\n", "could be the strikes column"),
        ("year;male;female\n1990;4.500;11.000\n", "ambiguous"),
        ("year,strikes\n1990,11\n,11\n", "line 3, column 'year'"),
        ("year,strikes\n1990-94,11\n", "not a number"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError) as refusal:
        read(text)
    assert message in str(refusal.value)


def test_the_male_share_is_a_share():
    with pytest.raises(InputError, match="from 0 to 1"):
        read("year,strikes\n1990,2\n", male_share=50)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,strikes,bycatch\n1990,2,NA\n1991,2,4\n", "'bycatch' has no number for 1990;"),
        ("year,strikes,male bycatch,female bycatch\n1990,2,0,\n", "'female bycatch' has no number"),
        ("year,strikes,bycatch\n1990,2,0\n1991,,4\n", "strikes have no number for 1991; 0 is"),
        ("year,strikes\n1990,2\n1990,NA\n", "no number for 1990"),
    ],
)
def test_a_blank_that_is_read_as_zero_warns(text, message):
    with pytest.warns(MseWarning, match=message):
        assert read(text)[0] == Catch(year=1990, male=1, female=1)


def test_columns_are_added_up():
    text = "year;North;South;Nets 1+;Ships\n1990;1.200;2,5;3;1\n1991;4;0;0;0\n"
    catches = read(text, columns={"strikes": "north + south", "bycatch": "Nets 1+", "ignore": "*"})
    assert [(each.male, each.male_bycatch) for each in catches] == [(601.25, 1.5), (2, 0)]
    text = "year,A,B,AB,A+B\n1990,2,4,10,20\n"
    assert read(text, columns={"strikes": "A+B", "ignore": "*"})[0].male == 10
    text = "year,A,B,AB\n1990,2,4,10\n"
    assert read(text, columns={"strikes": "A+B", "ignore": "*"})[0].male == 3


def test_a_sum_warns_of_a_blank_term_and_of_losing_the_sexes():
    with pytest.warns(MseWarning, match="'B' is blank on line 2"):
        assert read("year,A,B\n1990,2,\n", columns={"strikes": "A+B"})[0].male == 1
    with pytest.warns(MseWarning, match="'M', 'F' are added to the strikes as animals of unknown"):
        assert read("year,M,F,X\n1990,1,6,1\n", columns={"strikes": "M+F+X"})[0].male == 4


@pytest.mark.parametrize(
    ("row", "choice", "message"),
    [
        ("2,3", "A+C", "unknown heading 'C'"),
        ("2,3", "A+a", "'a' is chosen twice"),
        ("2,3", ["A", "B"], 'write "A+B" for their sum'),
        ("2,-1", "A+B", "column 'B': the value must be 0 or more"),
        ("2,?", "A+B", "column 'B': '?' is not a number"),
    ],
)
def test_a_faulty_sum_is_refused(row, choice, message):
    with pytest.raises(InputError) as refusal:
        read(f"year,A,B\n1990,{row}\n", columns={"strikes": choice})
    assert message in str(refusal.value)
