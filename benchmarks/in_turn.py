"""How long the reference set takes under blocks, the big stick and minimization."""

import time

import numpy as np
from threadpoolctl import threadpool_limits

from rerand.stats import Design, simulate

SUBJECTS = 1000
RUNS = 10_000
WIDTH = 12
TERTILES = [-0.43, 0.43]
SITES = ["a", "b", "c", "d"]


def design_of(method, cohort_size):
    covariates = [{"name": f"x{j}", "type": "continuous", "cuts": TERTILES} for j in range(WIDTH)]
    covariates.append({"name": "site", "type": "categorical", "levels": SITES})
    return Design(
        name="timing",
        arms=[{"name": "drug"}, {"name": "placebo"}],
        planned_size=SUBJECTS,
        cohort_size=cohort_size,
        covariates=covariates,
        balance={"method": method, "strata": ["site"]},
    )


def seconds(design):
    random = np.random.default_rng(0)
    cohorts = []
    for size in design.planned_cohorts:
        cohort = {f"x{j}": random.normal(size=size) for j in range(WIDTH)}
        cohorts.append(cohort | {"site": random.choice(SITES, size)})
    simulate(design, cohorts[:2], runs=2)  # loads the compiled code
    started = time.process_time()
    simulate(design, cohorts, runs=RUNS)
    return time.process_time() - started


def main():
    threadpool_limits(1)
    print("| Method | One at a time | Cohorts of 20 |")
    print("|---|--:|--:|")
    for method in ("complete", "blocks", "big-stick", "minimization"):
        singly = seconds(design_of(method, 1))
        in_cohorts = seconds(design_of(method, 20))
        print(f"| `{method}` | {singly:.1f} | {in_cohorts:.1f} |", flush=True)


if __name__ == "__main__":
    main()
