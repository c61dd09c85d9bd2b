"""De la Mare's inputs, his figures, his question on additional ages, and his criticisms."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from scipy import stats

from mse import scaa
from mse.compiled.streams import Streams
from mse.errors import MseWarning
from mse.scaa import additional_ages, analysis_folder, experiment, panels, yield_curves
from mse.scaa.dynamics import given_regulation
from mse.scaa.model import is_parameter
from mse.scaa.model_file import read_model_file
from mse.scaa.model_settings import NAMED_SECTIONS, SECTIONS
from mse.scaa.simulation import simulate_data
from support.command import mse
from support.scaa_models import small_file

ADDITIONAL = """
experiment.assumed_msyrs = [0.03]
experiment.additional_ages = { first_year = 1996, msyr_bounds = [0.002, 0.06] }
"""


def expected(name, settings=None):
    file = read_model_file(name, settings)
    return simulate_data(file.model, file.sampling(), Streams(1, [1]), noise=False)[0]


def compensation(msyr, basis):
    settings = {"population.msyr": msyr, "population.msyr_of": basis}
    return given_regulation(read_model_file("mortality", settings).model)[1].births.ceiling


def test_only_the_mature_basis_keeps_his_msyrs_within_his_bounds_on_compensation():
    assert 1.05 < compensation(0.01, "mature") < compensation(0.06, "mature") < 5
    assert compensation(0.04, "one-plus") > 5


def test_the_shipped_inputs_agree_with_the_evidence_that_they_were_inferred_from():
    made = expected("mortality")
    assert made.trajectories["one_plus"][2011 - 1940] == pytest.approx(29_632 + 5_086, rel=0.001)
    # A sample's entropy is its expected −ln L. The ranges are those of his Table 2.
    entropies = {"commercial": 0, "permit": 0}
    for cell, counts in zip(made.data.design.samples, made.data.aged, strict=True):
        size = round(counts.sum())
        entropies[cell.fleet] += stats.multinomial.entropy(size, counts / counts.sum())
    assert 745 < entropies["commercial"] < 908
    assert 1642 < entropies["permit"] < 1694


def test_an_impossible_birth_rate_is_warned_of_and_recorded():
    with pytest.warns(MseWarning, match=r"MSYR of 0.06, .* 1\.\d+ calves a year"):
        made = scaa.simulate("mortality-one-plus", settings={"population.msyr": 0.06})
    assert "calves a year" in (made.folder / "manifest.json").read_text()


def test_a_folder_of_the_first_release_is_continued_on_its_own_inputs(monkeypatch):
    pytest.importorskip("casadi")
    monkeypatch.setattr(experiment.Experiment, "run", lambda *_, **place: place)
    Path("old").mkdir()
    old = {"format_version": 1, "kind": "scaa", "analysis": "mortality", "inputs": {}, "files": {}}
    old["description"] = "A simulated, sei-like stock"
    Path("old/manifest.json").write_text(json.dumps(old))
    with pytest.warns(MseWarning) as caught:
        assert scaa.mortality_experiment(out="old")["inputs"]["capacity.initial"]["value"] == 9e5
    assert "continued on those" in str(caught[0].message)
    assert "at an MSYR of 0.06" in str(caught[1].message)
    for options in ({"out": "new"}, {"out": "old", "overwrite": True}):
        assert scaa.mortality_experiment(**options)["inputs"]["population.msyr_of"] == "mature"


def test_data_simulated_by_the_first_release_are_made_again_the_same():
    first = scaa.simulate("mortality-one-plus", out="example").tables["simulated_ages"]
    with pytest.warns(MseWarning, match="continued on those"):
        assert scaa.simulate("mortality", out="example").tables["simulated_ages"].equals(first)


@pytest.mark.parametrize("name", ["mortality", "mortality-one-plus"])
def test_each_yield_curve_peaks_at_its_msyl_and_msyr(name):
    curves = yield_curves.yield_table(read_model_file(name).model).groupby(["relationship", "msyl"])
    assert len(curves) >= 3
    for (_, msyl), curve in curves:
        top = curve.loc[curve["yield"].idxmax()]
        assert top["size"] == pytest.approx(msyl, abs=0.005)
        assert top["yield"] == pytest.approx(0.04 * msyl, rel=1e-3)
        assert curve[["size", "yield"]].iloc[-1].tolist() == pytest.approx([1, 0], abs=1e-9)


def test_as_in_his_figure_1_a_resilience_gives_more_msyr_at_a_higher_mortality():
    table = yield_curves.msyr_table(read_model_file("mortality").model)
    curves = table.query("density_dependence > 0").groupby("floor")
    assert list(curves.groups) == pytest.approx([0.02, 0.03, 0.04, 0.05, 0.06, 0.07])
    msyrs = [np.interp(0.5, curve["resilience"], curve["msyr"]) for _, curve in curves]
    assert np.all(np.diff(msyrs) > 0)


def test_the_additional_ages_are_all_that_the_two_arms_differ_in(monkeypatch):
    pytest.importorskip("casadi")
    seen, texts, estimate = [], [], experiment.estimate

    def noting(model, data, **options):
        seen.append(data)
        return estimate(model, data, **options)

    def read(figure, path):
        texts.extend(text.get_text() for text in figure.findobj(Text))
        path.write_bytes(b"")

    monkeypatch.setattr(experiment, "estimate", noting)
    monkeypatch.setattr(analysis_folder, "save_figure", read)
    done = mse(
        "scaa", "mortality", "--model", small_file(ADDITIONAL), "-n", 8, "-j", 1, "--out", "m"
    )
    assert "without and with the ages from 1996 on" in done.out
    without, with_them = seen[8], seen[16]
    assert np.array_equal(without.aged, with_them.until(1995).aged)
    assert np.array_equal(without.estimates, with_them.estimates)
    assert without.design.catches == with_them.design.catches
    msyr = pd.read_csv("m/additional_ages.csv").query("quantity == 'msyr'")
    assert msyr["rmse"].iloc[1] < msyr["rmse"].iloc[0]
    assert len(pd.read_parquet("m/replicates.parquet")) == 8
    assert "Adult mortality, β3" in texts
    assert [text for text in texts if re.search(r"[a-z][._][a-z]", text)] == []


def test_errors_are_compared_over_the_replicates_that_converged_in_both_arms():
    fits = pd.DataFrame(
        {
            "additional_ages": ["without"] * 3 + ["with"] * 3,
            "replicate": [1, 2, 3] * 2,
            "converged": [True] * 5 + [False],
            "estimate.msyr": [2, -14, 99, 1, -7, 99],
            "true.msyr": 0.0,
        }
    )
    table = additional_ages.error_table(fits)[["failed", "rmse", "rmse_ratio", "rmse_ratio_se"]]
    # Each error is halved, so the paired ratio is certain.
    np.testing.assert_allclose(table, [[0, 10, 1, 0], [1, 5, 0.5, 0]], atol=1e-12)


def test_every_parameter_has_words_for_figures():
    sections = SECTIONS | {f"{group}.a": kind for group, kind in NAMED_SECTIONS.items()}
    keys = [f"{name}.{f.name}" for name, kind in sections.items() for f in kind.__attrs_attrs__]
    assert [key for key in filter(is_parameter, keys) if "_" in panels.in_words(key)] == []


def test_each_criticism_changes_the_truth_as_it_says():
    file = read_model_file("recruitment-criticisms")

    def truth(scenario):
        changes = {k: v for k, v in file.scenarios[scenario].items() if k != "description"}
        model = file.model.with_settings(changes)
        return simulate_data(model, file.sampling(), Streams(1, [1]), noise=False)[0]

    plain = truth("steady")
    capacity = truth("regime-steady").trajectories["capacity"] / 40_000
    years = np.array([1970, 1977, 1983, 1989, 2000])
    assert capacity[years - 1950] == pytest.approx([1, 0.85, 0.7, 0.85, 1], abs=1e-4)
    assert truth("dome-steady").data.aged[:, -1].sum() < plain.data.aged[:, -1].sum() / 3
    assert truth("survival-steady").derived["resilience"] < plain.derived["resilience"] / 3
    for name in ("survival", "dome", "regime"):
        fall, steady = (file.scenarios[f"{name}-{kind}"] for kind in ("fall", "steady"))
        differing = {key for key in fall if fall[key] != steady.get(key)}
        assert differing == {"description", "births.multiplier"}
