"""A prior on the probability of partial presence, in the files of the IWC's program."""

from pathlib import Path

import numpy as np
import pytest

from mse import load_trials
from mse.compiled.streams import Streams
from mse.model.surveys import partial_probabilities
from support.command import mse, refusal
from support.iwc_files import exported

IMPORT = ("iwc", "import", "iwc", "--out", "ours")
PRIOR = ("--set", "surveys.partial_probability_prior=[2, 8]")


def state_prior(distribution, first, second):
    path = Path("iwc/COPY.DAT")
    lines = path.read_text().split("\n")
    at = next(i for i, line in enumerate(lines) if "partial probability" in line)
    lines[at : at + 3] = [f"{'':45}{word}" for word in (distribution, first, second)]
    path.write_text("\n".join(lines))


def imported_surveys():
    done = mse(*IMPORT)
    assert done.status == 0, done
    return load_trials("ours/trial.toml")[0].surveys, done.err


def test_an_export_has_the_prior_and_each_replicates_own_value():
    folder = exported(*PRIOR, "--seed", 5)
    after = (folder / "COPY.DAT").read_text().partition("partial probability")[2].split("\n")
    assert [line.split()[-1] for line in after[:3]] == ["BETA", "2.", "8."]
    surveys, warned = imported_surveys()
    assert surveys.partial_probability_prior == (2, 8)
    assert "each replicate draws its own from Beta(2, 8)" in warned
    written = np.loadtxt(folder / "DRAWS.PAR", skiprows=1)[:, 20]
    assert written == pytest.approx(partial_probabilities(surveys, Streams(5, np.arange(1, 21))))


def test_a_flat_prior_is_a_beta_one():
    exported("--conditioning")
    state_prior("UNIFORM", 0.0, 1.0)
    assert imported_surveys()[0].partial_probability_prior == (1, 1)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (("UNIFORM", 0.2, 0.8), "a prior on partial probability other than"),
        (("UNIFORM", 0.5, 0.5), "has a fixed one"),
        (("BETA", 8.0, 2.0), "not from the prior"),
        (("BETA", 0.0, 2.0), "partial_probability_prior: must be at least"),
    ],
)
def test_a_prior_that_is_not_modelled_or_not_the_draws_is_refused(prior, message):
    exported(*PRIOR)
    state_prior(*prior)
    assert message in refusal(*IMPORT)


def test_draws_with_one_value_count_over_a_prior():
    exported()
    state_prior("BETA", 3.0, 3.0)
    surveys, warned = imported_surveys()
    assert (surveys.partial_probability, surveys.partial_probability_prior) == (0.5, ())
    assert "but Beta(3, 3) in the run-stream" in warned
    run = ("run-trials", "--sla", "zero", "--trials", "GF01-2B", "-n", 20, *PRIOR)
    assert "set that to []" in refusal(*run, "--parameters", "iwc/DRAWS.PAR")
