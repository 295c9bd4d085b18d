"""What a candidate of more than two slots costs, over one of two arms, in one run."""

import time
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from rerand.stats import Design, simulate

ROUNDS = 5
RATIOS = ((1, 1), (1, 1, 1), (1, 1, 1, 1), (1,) * 8, (2, 1, 1), (2, 1), (7, 5, 3))
"""In edition 2, 2:1:1 is four slots, 2:1 is three, and 7:5:3 is three unequal ones."""


def synthetic_trial(ratio, size, width, strata=0, cohorts=1, budget=2000):
    covariates = [{"name": f"x{j}", "type": "continuous"} for j in range(width)]
    values = np.random.default_rng(0).normal(size=(cohorts, width, size))
    arrivals = [{f"x{j}": column for j, column in enumerate(columns)} for columns in values]
    balance = {"budget": budget, "min_allocations": 1}
    if strata:
        arrivals = [cohort | {"site": np.arange(size) % strata} for cohort in arrivals]
        covariates.append({"name": "site", "type": "categorical", "levels": [*range(strata)]})
        balance["strata"] = ["site"]
    design = {
        "name": "benchmark",
        "edition": 2,
        "arms": [{"name": f"arm {arm}", "weight": weight} for arm, weight in enumerate(ratio)],
        "planned_cohorts": [size] * cohorts,
        "covariates": covariates,
        "balance": balance,
    }
    return Design.model_validate(design), arrivals


def nanoseconds_per_candidate(design, arrivals, runs):
    """The whole call is timed, by the processor time of this process."""
    start = time.process_time()
    draws = simulate(design, arrivals, runs=runs).draws.sum()
    return (time.process_time() - start) / draws * 1e9


def print_row(name, runs, **shape):
    trials = [synthetic_trial(ratio, **shape) for ratio in RATIOS]
    timers = [partial(nanoseconds_per_candidate, *trial, runs) for trial in trials]
    # In turn, so that a busy moment is no one's handicap.
    two_arms, *others = np.min([[timer() for timer in timers] for _ in range(ROUNDS)], axis=0)
    cells = [f"{taken / two_arms:.1f}×" for taken in others]
    print(f"| {name} | {two_arms:,.1f} | {' | '.join(cells)} |", flush=True)


def main():
    threadpool_limits(1)
    names = [":".join(map(str, ratio)) if len(ratio) < 8 else "Eight arms" for ratio in RATIOS]
    print(f"| Cohort, covariates | 1:1, ns | {' | '.join(names[1:])} |")
    print("|---" + "|--:" * len(RATIOS) + "|")
    print_row("20, 5", 800, size=20, width=5)
    print_row("54, 12", 500, size=54, width=12)
    print_row("100, 10", 300, size=100, width=10)
    print_row("548, 12", 100, size=548, width=12)
    print_row("100, 10, four strata", 300, size=100, width=10, strata=4)
    print_row("100, 40", 200, size=100, width=40)
    print_row("60, 4, four cohorts, a budget of 400", 600, size=60, width=4, cohorts=4, budget=400)
    print_row("1, 10, forty cohorts", 100, size=1, width=10, cohorts=40)


if __name__ == "__main__":
    main()
