"""Measure the coverage of catch-at-age 95% intervals: python -m benchmarks.scaa_coverage

Each replicate is simulated from the model and fitted as `mse scaa fit` would fit it. A trajectory's
coverage is averaged over all years, and `worst` is the lowest coverage in any year.
"""

import argparse
import collections
import time

import numpy as np

from mse.compiled.streams import Streams
from mse.scaa import symbols
from mse.scaa.dynamics import given_values
from mse.scaa.estimator import estimate
from mse.scaa.intervals import profile_intervals
from mse.scaa.model_file import read_model_file
from mse.scaa.panels import Z_95
from mse.scaa.simulation import simulate_data


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", nargs="?", default="mortality")
    parser.add_argument("--replicates", type=int, default=100)
    options = parser.parse_args()
    symbols.require()
    file = read_model_file(options.model)
    streams = Streams(1, range(1, options.replicates + 1))
    profile, delta = collections.defaultdict(list), collections.defaultdict(list)
    failed = unsettled = 0
    started = time.process_time()
    for replicate, made in enumerate(simulate_data(file.model, file.sampling(), streams), 1):
        fit = estimate(file.model, made.data, seed=1, replicate=replicate)
        if fit.problem:
            failed += 1
            continue
        truths = given_values(file.model) | made.derived | made.trajectories
        intervals, estimates = profile_intervals(fit), fit.values | fit.trajectories
        unsettled += bool(intervals.unsettled)
        for name, error in fit.standard_errors(estimates).items():
            true, lower, upper = truths[name], intervals.lower[name], intervals.upper[name]
            # A quantity that the model holds fixed has no interval.
            if np.any(upper - lower > 1e-6 * np.abs(true)):
                profile[name].append((lower <= true) & (true <= upper))
                delta[name].append(np.abs(estimates[name] - true) <= Z_95 * error)
    seconds = (time.process_time() - started) / options.replicates
    print(f"{options.replicates} replicates: {failed} did not converge, {unsettled} unsettled.")
    print(f"{seconds:.1f} CPU seconds each. Coverage in %, and that of ± 1.96 delta-method errors.")
    print(f"{'':28}profile     se  worst  delta")
    for name, covered in profile.items():
        shares = 100 * np.array(covered)
        se = shares.mean(axis=1).std(ddof=1) / np.sqrt(len(shares))
        row = shares.mean(), se, shares.mean(axis=0).min(), 100 * np.mean(delta[name])
        print(f"{name:28}" + "".join(f"{each:7.1f}" for each in row))


if __name__ == "__main__":
    main()
