"""Each statistic with its interval, at 2,000 synthetic subjects and B = 9,999, against SciPy."""

import time
import tracemalloc

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

from rerand.stats import randomization_test
from rerand.stats.design.statistics import STATISTICS

SUBJECTS, REPLICATES, COVARIATES = 2000, 9999, 12


def welch(a, b, axis):
    error = np.sqrt(a.var(axis, ddof=1) / a.shape[axis] + b.var(axis, ddof=1) / b.shape[axis])
    return (a.mean(axis) - b.mean(axis)) / error


def measure(work):
    """The best of three times, and the peak of what it allocates."""
    times = []
    for _ in range(3):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(times), peak / 1e6


def main():
    threadpool_limits(1)
    random = np.random.default_rng(0)
    x, y = random.normal(size=(SUBJECTS, COVARIATES)), random.exponential(size=SUBJECTS)
    runs = random.permuted(np.resize(np.int8([0, 1]), (REPLICATES + 1, SUBJECTS)), axis=1)
    arms = (y[runs[0] == 1], y[runs[0] == 0])
    peer, memory = measure(
        lambda: stats.permutation_test(arms, welch, vectorized=True, n_resamples=REPLICATES, rng=0)
    )
    print("| Test | Seconds | Over SciPy's | Peak MB |\n|---|--:|--:|--:|")
    print(f"| SciPy, p-value alone | {peer:.2f} | | {memory:.0f} |")
    for statistic, facts in STATISTICS.items():
        options = {"y": y, "assignment": runs[0], "reference": runs[1:], "statistic": statistic}
        if facts.adjusts:
            options["covariates"] = x
        if facts.outcomes == ("time-to-event",):
            options["events"] = x[:, 0] < 1
        elif facts.outcomes == ("binary",):
            options["y"] = y > np.median(y)
        seconds, memory = measure(lambda o=options: randomization_test(**o).confidence_interval())
        print(
            f"| `{statistic}` | {seconds:.2f} | {seconds / peer:.2f} | {memory:.0f} |", flush=True
        )


if __name__ == "__main__":
    main()
