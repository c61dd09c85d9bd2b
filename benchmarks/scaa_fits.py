"""The cost of one catch-at-age fit, for each experiment: python -m benchmarks.scaa_fits"""

import statistics
import time

from mse.compiled.streams import Streams
from mse.scaa import symbols
from mse.scaa.estimator import estimate
from mse.scaa.model_file import read_model_file
from mse.scaa.objective import objective_for
from mse.scaa.simulation import simulate_data

REPLICATES = 20


def main() -> None:
    symbols.require()
    print(f"CPU seconds, over {REPLICATES} replicates.")
    print("model        unknowns  starts  build  median fit  longest  converged")
    for name in ("mortality", "recruitment"):
        file = read_model_file(name)
        made = simulate_data(file.model, file.sampling(), Streams(1, range(1, REPLICATES + 1)))
        started = time.process_time()
        objective = objective_for(file.model, made[0].data.design)
        building, times, converged = time.process_time() - started, [], 0
        for replicate, own in enumerate(made, 1):
            started = time.process_time()
            fit = estimate(file.model, own.data, seed=1, replicate=replicate)
            times.append(time.process_time() - started)
            converged += not fit.problem
        print(
            f"{name:12} {len(objective.unknowns):8} {fit.starts:7} {building:6.1f} "
            f"{statistics.median(times):11.2f} {max(times):8.2f} {converged:10}"
        )


if __name__ == "__main__":
    main()
