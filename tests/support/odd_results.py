"""A results folder as awkward as a user's can be, made once for all the tests that read it."""

import atexit
import functools
import shutil
import tempfile
from pathlib import Path

import mse
from mse.definition.history import Catch, Survey
from support.expected import may_warn

SCRIPT = "<script>document.title='x'</script>"
FORMULA = r"=_1+$\frac{$ | *a* & 50%"
OWN_TRIAL = "[it's] <b>$x^$ #1"
# The results store these warnings, and give them again whenever they are opened.
odd_warnings = may_warn(
    r"of K \(median\) in 1970, before its first catch",
    "Witting's filter has no estimate above zero for seed year 2007",
    "Witting's filter leaves out the estimates of 1960, 2010, 2015",
)


def own_trial():
    """Other years and blocks, a horizon that cuts a block short, and every kind of survey."""
    index = [
        Survey(year=year, estimate=estimate, cv=0.2, kind="relative", series="$a_b$")
        for year, estimate in ((1980, 3.0), (1990, 3.5), (2000, 4.5))
    ]
    surveys = [
        Survey(year=1960, estimate=900, cv=0.5, kind="excluded"),
        *index,
        Survey(year=2005, estimate=3230, cv=0.3),
        Survey(year=2010, estimate=0, alpha=400, kind="partial"),
        Survey(year=2015, estimate=900, cv=0.3, kind="partial"),
    ]
    catches = [Catch(year=year, male=8, female=9, male_bycatch=1) for year in range(1970, 2021)]
    settings = {
        "years.start": 1970,
        "years.management": 2021,
        "years.horizon": 23,
        "history.catches": catches,
        "history.surveys": surveys,
        "hunt.block_years": 5,
        "surveys.first_year": 2024,
        "surveys.bias": 0.8,
        "priors.additional_cv": [0.1, 0.1],
    }
    return mse.load_trials("GF01-2B")[0].with_settings(settings, name=OWN_TRIAL)


def lasting_folder():
    folder = tempfile.mkdtemp(prefix="mse-test-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


@functools.cache
def odd_results():
    """SCRIPT on both trials with 60 replicates; FORMULA, whose code is gone, on one with 40."""

    def half(block):
        return block.need / 2

    shared = {"out": lasting_folder(), "seed": 7, "jobs": 1}
    mse.run_trials({SCRIPT: "lwFc,p=2.5"}, [own_trial(), "GF08-1C"], replicates=60, **shared)
    mse.run_trials({FORMULA: half}, own_trial(), replicates=40, **shared)
    return shared["out"]


@functools.cache
def odd_report():
    """The page of a report on those results."""
    from mse.report.writing import write_report

    return write_report(odd_results(), lasting_folder(), detail=OWN_TRIAL)
