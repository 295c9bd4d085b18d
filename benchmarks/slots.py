"""What equal slots give in exact chances, and what they cost in balance at the same budget.

Edition 1 has no slots. Both editions get the same `min_allocations`, so that only the slots differ.
"""

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.allocations import DATA_SETS, EXPLAINED, RUNS, in_cohorts, power, print_row
from rerand.stats import Design, simulate
from tests.support import data

TRIALS = ((120, 30, 5), (120, 30, 12), (60, 20, 12), (120, 1, 5))
"""The subjects, the size of a cohort and the number of synthetic covariates."""
RATIOS = ((2, 1), (3, 1), (3, 2), (2, 1, 1))
CHANCE_RUNS = 10_000


def design_of(ratio, sizes, width, edition):
    return Design.model_validate(
        {
            "name": "slots",
            "edition": edition,
            "arms": [{"name": f"arm{j}", "weight": weight} for j, weight in enumerate(ratio)],
            "planned_cohorts": sizes,
            "covariates": [{"name": f"x{j}", "type": "continuous"} for j in range(width)],
            "balance": {"min_allocations": 100_000},
        }
    )


def imbalance_left(arms, x):
    """ν: M between the arms themselves, over what it averages with no balancing."""
    subjects, width = x.shape
    rows = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)[0] * np.sqrt(subjects - 1)
    distances = np.zeros(len(arms))
    for arm in range(arms.max() + 1):
        in_arm = arms == arm
        distances += ((in_arm @ rows) ** 2).sum(axis=1) / in_arm.sum(axis=1)
    return distances.mean() / (width * arms.max())


def measure(design):
    """ν, and with two arms the power of an adjusted test."""
    left = []
    powers = []
    for data_set in range(DATA_SETS):
        random = np.random.default_rng([data_set, 0])
        x = random.normal(size=(sum(design.planned_cohorts), design.width))
        runs = simulate(design, in_cohorts(design, x, random), runs=RUNS, seed=data.seed(data_set))
        left.append(imbalance_left(runs.arms, x))
        if len(design.arms) == 2:
            powers += [power(runs.assignments, x, share, data_set) for share in EXPLAINED]
    return f"{np.mean(left):.3f}", f"{np.mean(powers):.1f}" if powers else "–"


def print_costs():
    print_row("Subjects", "Cohort size", "Covariates", "Ratio", "ν", "Power, %")
    for subjects, size, width in TRIALS:
        for ratio in RATIOS:
            sizes = [size] * (subjects // size)
            by_edition = [measure(design_of(ratio, sizes, width, edition)) for edition in (1, 2)]
            cells = [" / ".join(figures) for figures in zip(*by_edition, strict=True)]
            print_row(subjects, size, width, ":".join(map(str, ratio)), *cells)


def print_chances():
    print_row("Edition", "Lowest chance", "Highest", "Subjects at 0 or 1", "RMS from 2/3")
    for edition in (1, 2):
        design, cohorts = data.indomethacin_at_two_to_one(edition)
        chances = simulate(design, cohorts, runs=CHANCE_RUNS).assignments.mean(axis=0)
        certain = np.isin(chances, (0, 1)).sum()
        spread = np.sqrt(np.mean((chances - 2 / 3) ** 2))
        print_row(edition, f"{chances.min():.3f}", f"{chances.max():.3f}", certain, f"{spread:.4f}")
    print(f"The runs alone give an RMS of {np.sqrt(2 / 9 / CHANCE_RUNS):.4f}.")


if __name__ == "__main__":
    threadpool_limits(1)
    print_chances()
    print_costs()
