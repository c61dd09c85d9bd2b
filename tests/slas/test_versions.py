"""A built-in SLA is identified by its name and version, so a version's digits never change."""

import hashlib
from importlib.metadata import entry_points

import numpy as np
import pytest

from support.engine import noisy_trial, outcome, trial

BUILT_IN = {
    entry.name: entry.load()
    for entry in entry_points(group="mse.slas")
    if entry.module.startswith("slas.")
}
TRIALS = [
    trial("GF01-1C"),
    noisy_trial(hunt__block_years=5),
]
# By name and version, then by parameters. Those of version 1 come from the first release.
DIGESTS = {
    ("lwFb", 1): {
        "": "7e35b2c8f656",
        ",p=1.1,r=0.02,r_delta=0.01,epsilon=1.5,gamma=0.5": "9b54bab2b465",
        ",s=0.6,n=900,p_n=0.7,discount=0.02": "d8d6caa44a63",
        ",fit_window=3,filter_window=5,fit=unweighted": "b6302db097cf",
        ",equation_10=printed,n=0": "1f6afabf55fc",
        ",seed_years=1987+2007,cutoff_year=2010": "9c816f706985",
    },
    ("lwFc", 1): {
        "": "aa25ecda72b9",
        ",p=1.1,r=0.02,r_delta=0.01,epsilon=1.5,gamma=0.5": "9b54bab2b465",
        ",s=0.6,n=900,p_n=0.7,discount=0.02": "c28d5c61e847",
        ",fit_window=3,filter_window=5,fit=unweighted": "35915a6038dd",
        ",equation_10=printed,n=0": "af936bb99d9a",
        ",seed_years=1987+2007,cutoff_year=2010": "2136fe7954c3",
    },
    ("interim", 1): {"": "62380ac82caf", ",r=0.013,p=0.8": "26fd81929e31"},
    ("weighted-interim", 1): {
        "": "aa2b65832ba7",
        ",r=0.013,p=0.8,decay=0.97": "6d8a1b6b137d",
        ",zeros=stop": "bd9a7da8b8c3",
    },
    ("cla", 1): {"": "5456f456a5a5", ",quantile=0.6,slope=4,phase_out=false": "9c2b9f5d363e"},
    ("pbr", 1): {"": "422da8ba1723", ",recovery_factor=0.3,r_max=0.06": "3d1226fd9e87"},
    ("state-space", 1): {
        "": "18ec456d2ee5",
        ",rate=0.008,exponent=1,p=0.5,s=0.9,n=700,reference=2000": "8b51d1e9de2f",
        ",partial_probability=0.3,share=0.4,share_sd=0.3,additional_cv=0": "28f963442eff",
        ",growth=0,growth_sd=0.03,process_sd=0.05": "52fc44e3a836",
    },
    ("need", 1): {"": "1943af660aca"},
    ("zero", 1): {"": "db3e9a7e5199"},
    ("constant", 1): {"": "0cd8fd464d51", ",strikes=27.3": "371e88320c18"},
}


def digest(sla):
    limits = np.concatenate([outcome(sla, chosen, 100).limits for chosen in TRIALS])
    return hashlib.sha256(limits.astype("<f8").tobytes()).hexdigest()[:12]


def test_the_trials_have_zero_estimates_and_repeated_surveys():
    surveys = outcome("need", TRIALS[1], 100).surveys
    repeats = surveys.estimates[1:][np.diff(surveys.years) == 1]
    assert (surveys.estimates == 0).any()
    assert 0 < np.isnan(repeats).mean() < 1


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_version_keeps_its_digits(name):
    version = vars(BUILT_IN[name])["version"]
    assert (name, version) in DIGESTS, f"pin the digits of version {version} of {name} here"
    pinned = DIGESTS[name, version]
    assert {parameters: digest(name + parameters) for parameters in pinned} == pinned, (
        f"The limits of {name} have changed. If that is meant, raise the version of its class and "
        "pin the new digits under that version. If the engine changed, raise ENGINE_VERSION."
    )
