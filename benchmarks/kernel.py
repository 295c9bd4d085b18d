"""Candidates per second of `simulate` against a NumPy peer, on one thread, in one run.

The peer and the TCGA-UCEC data are not part of the project: --shared names their folder.
"""

import argparse
import runpy
import time
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from rerand.stats import Design, simulate

ROUNDS = 3


def design_for(sizes, covariates, **balance):
    arms = [{"name": "first"}, {"name": "second"}]
    return Design.model_validate(
        {"name": "b", "arms": arms, "planned_cohorts": sizes, "covariates": covariates}
        | {"balance": balance}
    )


def ucec(shared):
    patients = pd.read_csv(shared / "data" / "ucec.csv")
    covariates = [{"name": name, "type": "continuous"} for name in patients.columns[1:5]]
    for name in patients.columns[5:13]:
        covariates.append({"name": name, "type": "categorical", "levels": ["no", "yes"]})
    cohorts = [patients[start : start + 110] for start in range(0, len(patients), 110)]
    return design_for([len(cohort) for cohort in cohorts], covariates), cohorts


def synthetic(size, width):
    columns = np.random.default_rng(0).normal(size=(width, size))
    cohort = {f"x{j}": column for j, column in enumerate(columns)}
    covariates = [{"name": name, "type": "continuous"} for name in cohort]
    return design_for([size], covariates, budget=2000, min_allocations=1), [cohort]


def nanoseconds_per_candidate(design, cohorts):
    """The whole call is timed: checking, whitening, thresholds and all."""
    start = time.perf_counter()
    runs = simulate(design, cohorts, runs=3000, threads=1)
    return (time.perf_counter() - start) / runs.draws.sum() * 1e9


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=Path(__file__).parents[2] / "shared")
    shared = parser.parse_args().shared
    peer = runpy.run_path(str(shared / "tools" / "baseline.py"))["nanoseconds_per_candidate"]
    cases = {"TCGA-UCEC, five cohorts": ucec(shared)}
    for size, width in ((20, 5), (54, 12), (100, 10), (548, 12)):
        cases[f"Synthetic, {size} subjects, {width} covariates"] = synthetic(size, width)

    threadpool_limits(1)
    print("| Design | rerand, ns per candidate | Peer | Ratio |\n|---|--:|--:|--:|")
    for name, (design, cohorts) in cases.items():
        size = min(design.planned_cohorts)  # the peer's best case
        times = [
            (nanoseconds_per_candidate(design, cohorts), peer(size, design.width))
            for _ in range(ROUNDS)
        ]
        ours, theirs = np.min(times, axis=0)
        print(f"| {name} | {ours:.1f} | {theirs:.0f} | {theirs / ours:.1f}× |", flush=True)


if __name__ == "__main__":
    main()
