"""The power of edition 2's defaults, beside each rival design with its best statistic.

The real trials are read from ../shared/data.
"""

from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from benchmarks.rivals.designs import RIVALS
from benchmarks.rivals.populations import Resampled, Synthetic, actg175, pbc
from benchmarks.rivals.statistics import Tests, pvalues
from rerand.stats import Design, randomization_test, simulate

RUNS = 400
DATA_SETS = {40: 40, 60: 40, 120: 20, 400: 12}
"""By the number of subjects."""
REAL_DATA_SETS = 100
"""For a real trial's continuous outcome. It has no noise of its own, so data sets differ more."""
COHORT_SIZES = {"Cohorts of 20": 20, "Singly": 1}
OUTCOMES = ("continuous", "binary", "time-to-event")
MODELS = {"binary": "logistic", "time-to-event": "cox"}
CHECKED_TRIALS = 2
"""In each data set, this many trials are also tested by rerand itself."""

Population = Callable[[Generator], Synthetic | Resampled]
Figures = dict[tuple[str, ...], float]


def populations() -> dict[str, Population]:
    rows = [(40, 5, 0.7), (40, 12, 0.7), (60, 12, 0.3), (60, 12, 0.7), (120, 12, 0.7)]
    rows.append((400, 12, 0.7))
    synthetic = {", ".join(map(str, row)): partial(Synthetic, *row) for row in rows}
    return synthetic | {
        "ACTG 175: 120, 12": partial(Resampled, actg175(), 120),
        "PBC: 120, 8": partial(Resampled, pbc(), 120),
    }


def our_design(x: NDArray, cohort_size: int) -> Design:
    """Every key that has a default is left at it."""
    subjects, width = x.shape
    return Design(
        name="comparison",
        edition=2,
        arms=[{"name": "drug"}, {"name": "placebo"}],
        planned_size=subjects,
        cohort_size=cohort_size,
        covariates=[{"name": f"x{column}", "type": "continuous"} for column in range(width)],
        outcomes=[
            {"name": "continuous", "type": "continuous"},
            {"name": "binary", "type": "binary"},
            {"name": "time-to-event", "type": "time-to-event", "time": "days", "event": "died"},
        ],
    )


def our_runs(design: Design, x: NDArray, random: Generator) -> NDArray:
    cohorts = []
    for rows in np.split(x, len(design.planned_cohorts)):
        cohorts.append(dict(zip(design.columns, rows.T, strict=True)))
    return simulate(design, cohorts, runs=RUNS, seed=random.bytes(32)).assignments.astype(float)


def one_data_set(population: Population, seed: int) -> Figures:
    """Power under each design, outcome and statistic, and each design's mean M."""
    threadpool_limits(1)
    random = np.random.default_rng(seed)
    subjects = population(random)
    x = subjects.x
    kinds = OUTCOMES if seed < DATA_SETS[len(x)] else OUTCOMES[:1]
    ours = {name: our_design(x, size) for name, size in COHORT_SIZES.items()}
    all_runs = {name: allocate(x, RUNS, random) for name, allocate in RIVALS.items()}
    all_runs |= {name: our_runs(design, x, random) for name, design in ours.items()}

    figures: Figures = {("largest gap",): 0.0}
    for name, w in all_runs.items():
        tests = Tests(x, w)
        figures[name, "M"] = mean_distance(tests.basis, w)
        outcomes = (subjects.continuous(w),), (subjects.binary(w),), subjects.time_to_event(w)
        tested = (tests.continuous, tests.binary, tests.time_to_event)
        for index, kind in enumerate(kinds):
            found = {key: pvalues(table) for key, table in tested[index](*outcomes[index]).items()}
            if name in ours:
                default = str(ours[name].prespecified[index].statistic)
                found["default"] = found[default]
                for statistic in {default, MODELS.get(kind, default)}:
                    gap = gap_to_rerand(statistic, found[statistic], x, w, *outcomes[index])
                    figures["largest gap",] = max(gap, figures["largest gap",])
            for statistic, values in found.items():
                figures[name, kind, statistic] = 100 * np.mean(values <= 0.05)
    return figures


def mean_distance(basis: NDArray, w: NDArray) -> float:
    subjects = len(basis)
    first_sizes = w.sum(axis=1)
    scale = subjects * (subjects - 1) / (first_sizes * (subjects - first_sizes))
    return float(np.mean(scale * ((w @ basis) ** 2).sum(axis=1)))


def gap_to_rerand(
    statistic: str,
    found: NDArray,
    x: NDArray,
    w: NDArray,
    y: NDArray,
    events: NDArray | None = None,
) -> float:
    """The largest difference between these p-values and those that rerand gives the same trials."""
    gaps = []
    for trial in range(CHECKED_TRIALS):
        result = randomization_test(
            y[trial],
            w[trial],
            np.delete(w, trial, axis=0),
            statistic=statistic,
            covariates=x,
            events=None if events is None else events[trial],
        )
        gaps.append(abs(result.pvalue - found[trial]))
    return max(gaps)


def table_row(title: str, kind: str, figures: dict[tuple[str, ...], list[float]]) -> str:
    def shown(*key: str) -> str:
        return f"{np.mean(figures[key]):.1f}"

    def lead(ours: tuple[str, ...], rival: tuple[str, ...]) -> str:
        differences = np.subtract(figures[ours], figures[rival])
        error = differences.std(ddof=1) / np.sqrt(len(differences))
        return f"{differences.mean():+.1f} ({error:.1f})"

    def best(keys: list[tuple[str, ...]]) -> tuple[str, ...]:
        """The highest of several noisy figures is too high, which favours the rivals."""
        return max(keys, key=lambda key: np.mean(figures[key]))

    def with_model(first: tuple[str, ...], second: tuple[str, ...]) -> str:
        return f"{shown(*first)} / {shown(*second)}" if kind in MODELS else shown(*first)

    rivals = [key for key in figures if key[0] in RIVALS and key[1] == kind]
    modelled = [key for key in rivals if key[2] in MODELS.values()]
    best_linear = best([key for key in rivals if key not in modelled])
    ancova = ("Minimization", kind, "ancova")
    cells = [title, kind, shown(*ancova) if kind == "continuous" else ""]
    cells.append(with_model(best_linear, best(modelled or rivals)))
    for name in COHORT_SIZES:
        default = (name, kind, "default")
        cells.append(with_model(default, (name, kind, MODELS.get(kind, "default"))))
        cells.append(lead(default, best(rivals)))
    return "| " + " | ".join(cells) + " |"


def main() -> None:
    heads = ["Subjects, covariates, R²", "Outcome", "Minimization, ANCOVA", "Best rival"]
    for name in COHORT_SIZES:
        heads += [name, "Lead"]
    print("| " + " | ".join(heads) + " |")
    with ProcessPoolExecutor() as pool:
        for title, population in populations().items():
            figures = defaultdict(list)
            example = population(np.random.default_rng(0))
            is_real = isinstance(example, Resampled)
            data_sets = REAL_DATA_SETS if is_real else DATA_SETS[len(example.x)]
            for each in pool.map(partial(one_data_set, population), range(data_sets)):
                for key, value in each.items():
                    figures[key].append(value)
            gap = max(figures.pop(("largest gap",)))
            for kind in OUTCOMES:
                print(table_row(title, kind, figures))
            for name in (*RIVALS, *COHORT_SIZES):
                print(f"{name}: M = {np.mean(figures[name, 'M']):.2f}.", end=" ")
            print(f"P-values are within {gap:.3f} of rerand's.", flush=True)


if __name__ == "__main__":
    main()
