"""The benchmark's driver, with a stand-in that hands back prepared results."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from mse import MseError, load_trials
from mse.iwc.data_files import SLA_CODES, equivalent_sla
from mse.model.calendar import Calendar
from mse.plugins.finding import resolve_sla
from mse.run.batch import Batch
from support.iwc_files import posix_only, results_text, script

pytestmark = posix_only
Peer = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "peer.py"))["Peer"]


@pytest.mark.parametrize("error", [0, 50])
def test_agreement_finds_one_year_that_differs(error):
    trial, batch = load_trials("GF01-2B")[0], Batch(1, np.arange(1, 21))
    for sla in ("zero", "need", "weighted-interim"):
        outcome = batch.outcome(resolve_sla(equivalent_sla(sla)), trial)
        one_plus = outcome.numbers.one_plus.T.copy()
        one_plus[7, 40] += error * (sla == "need")
        text = results_text(one_plus, outcome.strikes.T, needs=Calendar.of(trial).needs)
        Path(f"results-{SLA_CODES[sla]}").write_text(text)
    peer = Peer(script(f"cp '{Path.cwd()}'/results-$(tail -n 1 MANAGE.DAT | cut -c 4) AW-RES"))
    checks = peer.agreement(trial, replicates=20)
    assert [check.ok for check in checks] == [True, not error, True, True, True, True]


def test_a_program_that_stops_early_is_not_timed():
    peer = Peer(script(": > AW-RES; echo STOP bad input >&2"))
    with pytest.raises(MseError, match="STOP bad input"):
        peer.run(load_trials("GF01-2B")[0], replicates=2)
