"""A whole analysis of four arms by each statistic, at 2,139 synthetic subjects and B = 9,999."""

import time
import tracemalloc

import numpy as np
from threadpoolctl import threadpool_limits

from rerand.stats import step_down
from rerand.stats.design.statistics import statistics_for
from rerand.stats.inference.many_arms import fit_arms

SUBJECTS = 2139
REPLICATES = 9999
COVARIATES = 5


def main() -> None:
    random = np.random.default_rng(0)
    x = random.normal(size=(SUBJECTS, COVARIATES))
    y = x[:, 0] + random.exponential(size=SUBJECTS)
    in_turn = np.arange(SUBJECTS).astype(np.int8) % 4
    runs = random.permuted(np.tile(in_turn, (REPLICATES + 1, 1)), axis=1)

    print("| Statistic | Processor seconds | Peak MB |\n|---|--:|--:|")
    for statistic in statistics_for("continuous"):
        tracemalloc.start()
        start = time.process_time()
        comparison = fit_arms(y, runs[0], runs[1:], statistic=statistic, covariates=x)
        comparison.alike()
        results = comparison.contrasts([comparison.pair_weights(arm, 3) for arm in range(3)])
        step_down(results)
        for result in results:
            result.confidence_interval()
        seconds = time.process_time() - start
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        print(f"| `{statistic}` | {seconds:.1f} | {peak / 1e6:.0f} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
