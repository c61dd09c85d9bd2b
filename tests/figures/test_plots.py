import subprocess
import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import mse
from mse import figures
from mse.figures.style import figure_bytes, wrapped_text
from support.odd_results import FORMULA, OWN_TRIAL, SCRIPT, odd_results, odd_warnings

pytestmark = odd_warnings


@pytest.fixture(scope="module")
def alone():
    return mse.run_trials("lwFc", "GF01-1C,GF08-1B", replicates=100, seed=3, jobs=1)


@pytest.fixture(scope="module")
def together():
    slas = ["lwFc", "need", "interim"]
    return mse.run_trials(slas, "GF01-1C,GF08-1B", replicates=100, seed=3, jobs=1)


def new_axes(count=1):
    return Figure().subplots(1, count)


def ordered(results, sla, trial, statistic):
    return np.sort(results.replicates(sla, trial)[statistic])


def marks(ax, marker, *, filled=True):
    (line,) = (
        line
        for line in ax.lines
        if line.get_marker() == marker and (line.get_markerfacecolor() != "white") == filled
    )
    return line.get_xydata()


def test_performance_halves_d10_and_takes_the_upper_point_of_n12(alone):
    ax = figures.plot_performance(alone, "GF01-1C", ax=new_axes(), statistics=["D1", "d10", "N12"])
    d1, d10, n12 = (ordered(alone, "lwFc", "GF01-1C", name) for name in ("D1", "D10", "N12"))
    assert [label.get_text() for label in ax.get_xticklabels()] == ["D1", "D10/2", "N12"]
    assert marks(ax, "o", filled=False)[:, 1] == pytest.approx([d1[4], d10[4] / 2, n12[-5]])
    assert marks(ax, "o")[:, 1] == pytest.approx(np.median([d1, d10 / 2, n12], axis=1))


def test_references_are_what_a_run_of_them_gives_and_look_the_same(alone, together):
    computed, stored = (figures.plot_trade_off(each, ax=new_axes()) for each in (alone, together))
    assert len(computed.lines) == len(stored.lines) == 4
    for ours, theirs in zip(computed.lines, stored.lines, strict=True):
        assert ours.get_xydata().tolist() == theirs.get_xydata().tolist()
        assert ours.get_color() == theirs.get_color()
    labels = [text.get_text() for text in computed.get_legend().get_texts()]
    assert labels[:3] == ["lwFc", "need (reference)", "interim (reference)"]


def test_references_use_the_given_draws(alone):
    alone.parameters("GF01-1C").iloc[::-1].drop(columns="draw").to_csv("draws.csv", index=False)
    lone, both = (
        mse.run_trials(slas, "GF01-1C", parameters="draws.csv", jobs=1)
        for slas in ("lwFc", ["lwFc", "interim"])
    )
    ax = figures.plot_conservation(lone, ax=new_axes())
    assert marks(ax, "P")[0, 0] == ordered(both, "interim", "GF01-1C", "D10")[4]


def test_trade_off_has_need_across_and_conservation_up(alone):
    ax = figures.plot_trade_off(alone, ax=new_axes(), need_point="lower5", references=False)
    expected = [[ordered(alone, "lwFc", t, s)[4] for s in ("N9", "D10")] for t in alone.trials]
    assert marks(ax, "o").tolist() == expected


def test_zeh_ranges(alone):
    axes = figures.plot_zeh(alone, "GF08-1B", axes=new_axes(2), statistics=["D10", "N9"])
    for ax, statistic in zip(axes, ("D10", "N9"), strict=True):
        values = ordered(alone, "lwFc", "GF08-1B", statistic)
        outer, inner = (each.get_segments()[0][:, 1].tolist() for each in ax.collections[:2])
        assert (outer, inner) == ([values[4], values[-5]], [values[24], values[-25]])


def test_an_sla_keeps_its_colour_when_others_are_left_out():
    def colours(sla):
        ax = figures.plot_conservation(odd_results(), ax=new_axes(), sla=sla, references=False)
        return [line.get_color() for line in ax.lines if line.get_marker() != "None"]

    first, second = colours(None)
    assert first != second
    assert colours(FORMULA) == [second]


@pytest.mark.parametrize("sla", ["lwFc", "interim"])
def test_population_lines(alone, together, sla):
    ax = figures.plot_population(alone, "GF08-1B", ax=new_axes(), sla=sla)
    table = together.trajectories(sla, "GF08-1B").query("year >= 2016")
    hunted, unhunted = (
        table.pivot(index="year", columns="replicate", values=name)
        for name in ("one_plus", "one_plus_no_strikes")
    )
    expected = [hunted.median(axis=1), hunted[1], hunted[2], unhunted.median(axis=1)]
    for line, values in zip(ax.lines, expected, strict=True):
        assert line.get_xydata() == pytest.approx(np.column_stack([hunted.index, values]))
    band = ax.collections[0].get_paths()[0].vertices
    assert set(band[band[:, 0] == 2116, 1]) == set(np.sort(hunted.loc[2116])[[4, -5]])


def test_need_satisfaction_stops_at_the_last_complete_block():
    ax = figures.plot_need_satisfaction(odd_results(), OWN_TRIAL, ax=new_axes(), sla=FORMULA)
    years, shares = ax.lines[0].get_data()
    assert (years[0], years[-1]) == (2021, 2041)
    assert shares == pytest.approx(0.5)


def test_survey_fit_shows_each_kind_of_survey_on_the_scale_of_true_numbers():
    ax = figures.plot_survey_fit(odd_results(), OWN_TRIAL, ax=new_axes())
    assert marks(ax, "o").tolist() == [[2005, 3230 / 0.8]]
    assert marks(ax, "s", filled=False).tolist() == [[2010, 0], [2015, 900 / 0.8]]
    assert ax.get_xlim()[0] < 1960
    index, median = marks(ax, "^")[:, 1], ax.lines[0].get_ydata()[[10, 20, 30]]
    assert index / index[0] == pytest.approx([1, 3.5 / 3, 1.5])
    assert np.prod(index / median) == pytest.approx(1)


def test_catches_include_bycatch():
    ax = figures.plot_catches(odd_results(), OWN_TRIAL, ax=new_axes())
    assert [bar.get_height() for bar in ax.patches] == [18] * 51


def test_priors_and_posteriors_are_densities(alone):
    axes = figures.plot_priors(alone, "GF01-1C", axes=new_axes(8))
    steps = [patch.get_data() for ax in axes for patch in ax.patches]
    assert [sum(s.values * np.diff(s.edges)) for s in steps] == pytest.approx([1] * 13)
    assert axes[0].patches[1].get_data().edges.tolist() == [0.9, 0.995]
    # The prior on abundance has the 2005 estimate as its mean.
    abundance, density = axes[5].lines[0].get_data()
    assert np.average(abundance, weights=density) == pytest.approx(3230, rel=0.02)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda r: figures.plot_performance(r, "*"), "shows one trial"),
        (lambda r: figures.plot_performance(r, "GF08-1C", sla="lwFx"), "unknown SLA"),
        (lambda r: figures.plot_performance(r, "GF08-1C", statistics=[]), "no statistic"),
        (lambda r: figures.plot_population(r, OWN_TRIAL), "shows one SLA"),
        (lambda r: figures.plot_population(r, "GF08-1C", sla=FORMULA), "do not have"),
        (lambda r: figures.plot_population(r, "GF08-1C", component="calves"), "component"),
        (lambda r: figures.plot_zeh(r, "GF08-1C", axes=new_axes(2)), "needs 6 axes"),
    ],
)
def test_bad_arguments(draw, message):
    with pytest.raises(mse.InputError, match=message):
        draw(odd_results())


def test_names_are_drawn_as_they_are_written():
    ax = figures.plot_performance(odd_results(), OWN_TRIAL, ax=new_axes())
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        svg = ElementTree.fromstring(figure_bytes(ax.figure, "svg"))
    drawn = [element.text for element in svg.findall(".//{*}text")]
    assert FORMULA in drawn
    assert f"{OWN_TRIAL}: base case" in drawn
    assert SCRIPT in "".join(drawn)


def test_long_names_fold_and_keep_their_ends():
    assert wrapped_text("lwFc,p=2.65,fit=unweighted", 16) == "lwFc,p=2.65,\nfit=unweighted"
    assert wrapped_text("a/very/long/path/to/my_sla.py", 10, most_lines=2) == "a/very/\n…my_sla.py"


def test_a_missing_glyph_is_one_plain_warning():
    figure = Figure()
    figure.suptitle("\U0010fffd\U0010fffc")
    with pytest.warns(mse.MseWarning, match="font lacks") as caught:
        figure_bytes(figure, "png")
    assert len(caught) == 1


def test_the_style_is_cheap_to_import():
    check = "import sys, mse.figures.style; sys.exit(bool({'numba', 'pandas'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
