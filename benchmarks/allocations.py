"""What `min_allocations` does to power and balance, on synthetic trials of 12 to 120 subjects.

The test is edition 2's default. It is written out here as matrix products, so that each of the
runs is a trial in turn, with the others as its reference set.
"""

import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

from rerand.stats import Design, plan, simulate
from rerand.stats.design.trial import even_cohorts

SUBJECTS = (12, 16, 20, 24, 30, 40, 60, 120)
COVARIATES = (2, 5, 12, 24)
COHORT_SIZES = (None, 20, 10, 4, 1)  # None stands for everyone at once
EXPLAINED = (0.3, 0.7)
FLOORS = tuple(10**power for power in range(2, 9))

DATA_SETS = 6
RUNS = 400
OUTCOMES_PER_RUN = 4
Z_FOR_80_PERCENT = 2.8016
SHRINKAGE_GRID = np.logspace(-4, 3, 29)


@dataclass(frozen=True)
class Result:
    power: np.ndarray
    """In %, with a row for each data set and a column for each R²."""
    distance: float
    distinct: float
    """The share of the runs that are distinct, in %."""

    def __str__(self):
        powers = " / ".join(f"{power:.1f}" for power in self.power.mean(axis=0))
        return f"{powers}, {self.distance:.2g}, {self.distinct:.0f}"


def design_of(sizes, covariates, floor=None, sites=0):
    """With no floor, edition 2's default. Edition 1 takes every floor as it is written."""
    columns = [{"name": f"x{j}", "type": "continuous"} for j in range(covariates)]
    balance = {"min_allocations": floor} if floor else {}
    if sites:
        levels = [str(site) for site in range(sites)]
        columns.append({"name": "site", "type": "categorical", "levels": levels})
        balance["strata"] = ["site"]
    return Design.model_validate(
        {
            "name": "allocations",
            "edition": 1 if floor else 2,
            "arms": [{"name": "drug"}, {"name": "placebo"}],
            "planned_cohorts": sizes,
            "covariates": columns,
            "balance": balance,
        }
    )


def in_cohorts(design, x, random):
    """These covariates, and a site for each subject, as the design's planned cohorts."""
    columns = {f"x{j}": column for j, column in enumerate(x.T)}
    columns["site"] = random.integers(design.most_strata, size=len(x)).astype(str)
    edges = itertools.pairwise(np.cumsum([0, *design.planned_cohorts]))
    return [{name: values[a:b] for name, values in columns.items()} for a, b in edges]


def rerandomized(design, x, data_set):
    cohorts = in_cohorts(design, x, np.random.default_rng(data_set))
    return simulate(design, cohorts, runs=RUNS, seed=bytes([data_set] * 32)).assignments


def minimized(x, data_set):
    """Pocock and Simon's minimization on the tertiles of all covariates, with a coin of 0.8."""
    random = np.random.default_rng(data_set)
    columns = np.arange(x.shape[1])
    tertiles = x.argsort(axis=0).argsort(axis=0) * 3 // len(x)
    leads = np.zeros((RUNS, len(columns), 3))
    assignments = np.empty((RUNS, len(x)), int)
    for subject, levels in enumerate(tertiles):
        behind = -np.sign(np.sign(leads[:, columns, levels]).sum(axis=1))
        assignments[:, subject] = random.random(RUNS) < 0.5 + 0.3 * behind
        leads[:, columns, levels] += 2 * assignments[:, [subject]] - 1
    return assignments


def shrinkage(outcomes, directions, eigenvalues):
    """For each trial, the share of each direction of the covariates that the statistic removes."""
    subjects, covariates = directions.shape
    if subjects >= 10 * covariates:
        return np.ones((1, covariates))  # ANCOVA
    signal = SHRINKAGE_GRID[:, None] * eigenvalues
    removed = signal / (1 + signal)
    residual = (outcomes**2).sum(axis=1)[:, None] - (outcomes @ directions) ** 2 @ removed.T
    deviance = (subjects - 1) * np.log(residual) + np.log1p(signal).sum(axis=1)
    return removed[deviance.argmin(axis=1)]


def power(assignments, x, explained, data_set):
    """At two-sided 5%, for an effect at which a z-test that knew the regression would have 80%."""
    random = np.random.default_rng([data_set, 1])  # The same outcomes for every design.
    subjects, covariates = x.shape
    standardized = (x - x.mean(axis=0)) / x.std(axis=0)
    directions, singular_values, _ = np.linalg.svd(standardized, full_matrices=False)
    arms = assignments - assignments.mean(axis=1, keepdims=True)
    arms_along = arms @ directions
    effect = Z_FOR_80_PERCENT * 2 / np.sqrt(subjects)

    rejected = []
    for _ in range(OUTCOMES_PER_RUN):
        slopes = random.normal(size=(RUNS, covariates))
        slopes *= np.sqrt(explained / (1 - explained)) / np.linalg.norm(slopes, axis=1)[:, None]
        outcomes = slopes @ x.T + random.normal(size=arms.shape) + effect * arms
        outcomes -= outcomes.mean(axis=1, keepdims=True)
        removed = shrinkage(outcomes, directions, singular_values**2)
        adjusted = outcomes - (outcomes @ directions * removed) @ directions.T
        # A row for each trial, and a column for each run of its reference set.
        variances = (arms**2).sum(axis=1) - removed @ (arms_along**2).T
        squares = (adjusted @ arms.T) ** 2 / np.maximum(variances, 1e-12)
        as_extreme = squares >= squares.diagonal()[:, None] * (1 - 1e-9)
        rejected.append(as_extreme.sum(axis=1) <= 0.05 * RUNS)
    return 100 * np.mean(rejected)


def final_distance(assignments, x):
    arms = assignments - assignments.mean(axis=1, keepdims=True)
    directions = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)[0]
    lengths = np.maximum((arms**2).sum(axis=1), 1e-12)
    return (len(x) - 1) * np.mean(((arms @ directions) ** 2).sum(axis=1) / lengths)


def measure(subjects, covariates, design=None):
    """The result of a design or, with none, of minimization."""
    powers = []
    distances = []
    distinct = []
    for data_set in range(DATA_SETS):
        x = np.random.default_rng([data_set, 0]).normal(size=(subjects, covariates))
        assignments = rerandomized(design, x, data_set) if design else minimized(x, data_set)
        powers.append([power(assignments, x, explained, data_set) for explained in EXPLAINED])
        distances.append(final_distance(assignments, x))
        distinct.append(100 * len({run.tobytes() for run in assignments}) / RUNS)
    return Result(np.array(powers), np.mean(distances), np.mean(distinct))


def by_floor(sizes, covariates, sites):
    """The result for each floor, and then for the default. Equal budgets share one simulation."""
    by_budgets = {}
    results = []
    for floor in (*FLOORS, None):
        design = design_of(sizes, covariates, floor, sites)
        # With strata, the real budgets differ from the planned ones.
        budgets = floor if sites else tuple(plan(design).budgets)
        if budgets not in by_budgets:
            by_budgets[budgets] = measure(sum(sizes), covariates, design)
        results.append(by_budgets[budgets])
    return results


def trials():
    """Each trial's cohorts, its number of covariates and its number of strata."""
    for subjects, covariates in itertools.product(SUBJECTS, COVARIATES):
        if covariates <= 0.6 * subjects:
            plans = [tuple(even_cohorts(subjects, size or subjects)) for size in COHORT_SIZES]
            for sizes in dict.fromkeys(plans):
                yield sizes, covariates, 0
    for subjects, size in itertools.product((24, 40), (20, 10, 1)):
        yield tuple(even_cohorts(subjects, size)), 5, 4


def print_row(*cells):
    print("|", " | ".join(str(cell) for cell in cells), "|", flush=True)


def main():
    threadpool_limits(1)
    names = [*(f"{floor:,}" for floor in FLOORS), "The default", "Minimization"]
    print("Each cell has power in % at each R², the final M, and the distinct runs in %.\n")
    print_row("Subjects", "Covariates", "Cohort size", "Strata", *names)
    rival = cache(measure)
    by_subjects = {}
    for sizes, covariates, sites in trials():
        results = [*by_floor(sizes, covariates, sites), rival(sum(sizes), covariates)]
        print_row(sum(sizes), covariates, sizes[0], sites, *results)
        if not sites:
            by_subjects.setdefault(sum(sizes), []).append([each.power.mean() for each in results])

    print("\nMean power in %, and the default's worst shortfall.\n")
    print_row("Subjects", *names, "Behind the best floor", "Behind minimization")
    for subjects, rows in by_subjects.items():
        powers = np.array(rows)
        default = powers[:, -2]
        behind_floors = (powers[:, :-2].max(axis=1) - default).max()
        behind_rival = (powers[:, -1] - default).max()
        figures = [*powers.mean(axis=0), behind_floors, behind_rival]
        print_row(subjects, *(f"{figure:.1f}" for figure in figures))


if __name__ == "__main__":
    main()
