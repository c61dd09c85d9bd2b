import threading
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

import mse
from mse.results import Results
from mse.run.plan import Plan
from mse.run.runner import run_plan
from mse.run.workers import Workers

pytestmark = pytest.mark.slow

TRIALS = "GF01-7B,GF03-1C,GF06-1B,GF07-2A,GF08-1C"


def same(first, second):
    assert_frame_equal(*(each.reset_index(drop=True) for each in (first, second)), check_exact=True)


@pytest.fixture(scope="module")
def usual():
    return mse.run_trials("lwFc", TRIALS, replicates=100, jobs=1)


@pytest.mark.parametrize(("jobs", "chunk"), [(2, None), (3, 32), (1, 33), (2, 99)])
def test_whatever_the_jobs_and_the_chunk(usual, jobs, chunk):
    plan = Plan.of("lwFc", TRIALS, replicates=100)
    results = Results(run_plan(plan, Path("out"), Workers(jobs), chunk=chunk)[0])
    same(results.replicates(), usual.replicates())
    same(results.summary, usual.summary)


def test_in_the_processes_that_a_large_run_uses(usual, monkeypatch):
    monkeypatch.setattr("mse.run.tasks._REPLICATES_FOR_PROCESSES", 1)
    same(mse.run_trials("lwFc", TRIALS, replicates=100, jobs=2).replicates(), usual.replicates())


def test_whatever_else_is_in_the_run(usual):
    crowded = mse.run_trials(["need", "lwFb", "lwFc"], replicates=100)
    same(crowded.replicates("lwFc", TRIALS), usual.replicates())


def test_400_replicates_are_the_first_400_of_4000():
    few, many = (mse.run_trials("lwFc", TRIALS, replicates=count) for count in (400, 4000))
    same(many.replicates(replicates=range(1, 401)), few.replicates())
    same(many.parameters(replicates=range(1, 401)), few.parameters())


def test_one_replicate_replays_alone(usual):
    together = usual.trajectories().query("replicate == 77")
    same(usual.trajectories(replicates=77), together)


def test_another_seed_gives_other_numbers(usual):
    other = mse.run_trials("lwFc", TRIALS, replicates=100, seed=2)
    assert (other.replicates()["D10"] != usual.replicates()["D10"]).all()


def test_the_digits_are_those_of_engine_version_1():
    """If a change is meant to move them, raise ENGINE_VERSION, so that old results never mix in."""
    stored = mse.open_results(Path(__file__).parents[1] / "data" / "format-1" / "results")
    again = mse.run_trials(stored.slas, stored.trials.values(), replicates=20, seed=stored.seed)
    same(again.replicates(), stored.replicates())


@pytest.mark.parametrize(("seconds", "in_threads"), [(-1, 5), (1e9, 0)])
def test_brief_work_moves_to_threads_if_it_turns_out_long(seconds, in_threads, monkeypatch):
    monkeypatch.setattr("mse.run.workers._BRIEF_SECONDS", seconds)
    with Workers(2) as workers:
        done = list(
            workers.map(lambda n: (n, threading.get_ident()), range(6), start_serially=True)
        )
    assert [n for n, _ in done] == list(range(6))
    assert sum(thread != threading.get_ident() for _, thread in done) == in_threads
