"""Candidates per second of `simulate` on synthetic cohorts, against the peer, in one run."""

import argparse
import runpy
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import peer
from rerand.stats import Design, simulate

ROUNDS = 12


def nanoseconds_per_candidate(size, width, ratio=1, strata=0, runs=2000, threads=1, cohorts=1):
    """The whole call is timed: checking, whitening, thresholds and all."""
    covariates = [{"name": f"x{j}", "type": "continuous"} for j in range(width)]
    values = np.random.default_rng(0).normal(size=(cohorts, width, size))
    arrivals = [{f"x{j}": column for j, column in enumerate(columns)} for columns in values]
    if strata:
        arrivals = [cohort | {"site": np.arange(size) % strata} for cohort in arrivals]
        covariates.append({"name": "site", "type": "categorical", "levels": [*range(strata)]})
    design = Design.model_validate(
        {
            "name": "benchmark",
            "arms": [{"name": "first", "weight": ratio}, {"name": "second"}],
            "planned_cohorts": [size] * cohorts,
            "covariates": covariates,
            "balance": {"budget": 2000, "min_allocations": 1, "strata": ["site"] * bool(strata)},
        }
    )
    start = time.perf_counter()
    draws = simulate(design, arrivals, runs=runs, threads=threads).draws.sum()
    return (time.perf_counter() - start) / draws * 1e9


def best_of_each(*timers):
    """In turn, so that a busy moment is no one's handicap."""
    return np.min([[timer() for timer in timers] for _ in range(ROUNDS)], axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--other-peer", help="A script with its own nanoseconds_per_candidate.")
    peers = [peer.nanoseconds_per_candidate]
    if path := parser.parse_args().other_peer:
        peers.append(runpy.run_path(path)["nanoseconds_per_candidate"])
    threadpool_limits(1)

    print("| Cohort, covariates | ns per candidate | Peer | Ratio |\n|---|--:|--:|--:|")
    for *case, cohorts in ((20, 5, 1), (54, 12, 1), (100, 10, 1), (548, 12, 1), (110, 12, 5)):
        ours, *theirs = best_of_each(
            partial(nanoseconds_per_candidate, *case, cohorts=cohorts),
            *(partial(f, *case) for f in peers),
        )
        name = f"{cohorts} × " * (cohorts > 1) + f"{case[0]}, {case[1]}"
        shown = ", ".join(f"{time:.0f}" for time in theirs)
        print(f"| {name} | {ours:.1f} | {shown} | {min(theirs) / ours:.1f}× |", flush=True)

    usual = partial(nanoseconds_per_candidate, 100, 10)
    others = {"At 2:1": partial(usual, ratio=2), "Four strata": partial(usual, strata=4)}
    others["40 covariates"] = partial(nanoseconds_per_candidate, 100, 40)
    plain, *times = best_of_each(usual, *others.values())
    print("\n| 100 subjects | ns per candidate | Over the plain case |\n|---|--:|--:|")
    for name, taken in zip(others, times, strict=True):
        print(f"| {name} | {taken:.1f} | {taken / plain:.1f}× |")

    long = partial(nanoseconds_per_candidate, 100, 10, 1, 0)
    with ProcessPoolExecutor(2) as pool:
        one, two, apart = best_of_each(
            partial(long, 8000),
            partial(long, 16_000, 2),
            lambda: max(pool.map(long, [8000] * 2)) / 2,
        )
    print(f"\nTwo threads: {one / two:.2f}×. Two independent processes: {one / apart:.2f}×.")


if __name__ == "__main__":
    main()
