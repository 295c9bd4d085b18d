"""Level, coverage and agreement of edition 2's tests and intervals, in synthetic trials."""

import math
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.special import expit
from threadpoolctl import threadpool_limits

from rerand.stats import Design, RandomizationResult, randomization_test, simulate
from rerand.stats.design import AnalysisSpec

DATA_SETS = 64
RUNS = 200
NULL_TRIALS = 40
"""For each data set. A quarter as many have an effect."""
R2 = 0.7
POPULATION = 400_000
"""The number of subjects from whom a true effect is computed."""

Outcomes = Callable[[NDArray, NDArray, Generator], dict[str, NDArray]]
"""From each subject's prognostic score and the effect on them, to `y` and any `events`."""


def normal(score: NDArray, effect: NDArray, random: Generator) -> dict[str, NDArray]:
    return {"y": score + effect + random.normal(size=len(score))}


def skewed(score: NDArray, effect: NDArray, random: Generator) -> dict[str, NDArray]:
    return {"y": np.exp((score + random.normal(size=len(score))) * math.sqrt(1 - R2)) + effect}


def drifting(score: NDArray, effect: NDArray, random: Generator) -> dict[str, NDArray]:
    return normal(score + np.linspace(0, 4, len(score)), effect, random)


def common(score: NDArray, effect: NDArray, random: Generator) -> dict[str, NDArray]:
    """A risk of 30%."""
    return {"y": 1.0 * (normal(score, effect, random)["y"] > 0.5244 / math.sqrt(1 - R2))}


def rare(score: NDArray, effect: NDArray, random: Generator) -> dict[str, NDArray]:
    """A risk of 5%."""
    return {"y": 1.0 * (normal(score, effect, random)["y"] > 1.6449 / math.sqrt(1 - R2))}


def survival(score: NDArray, effect: NDArray, random: Generator) -> dict[str, NDArray]:
    times = random.exponential(size=len(score)) * np.exp(-0.6 * score - effect)
    censoring = random.exponential(2, size=len(score))
    return {"y": np.minimum(times, censoring), "events": 1.0 * (times < censoring)}


@dataclass(frozen=True)
class Scenario:
    title: str
    outcomes: Outcomes
    subjects: int = 120
    width: int = 8
    first_weight: int = 1
    missing: bool = False
    """About 6% of outcomes are lost, nearly all in the first arm and with a poor prognosis."""
    statistic: str | None = None

    @property
    def kind(self) -> str:
        kinds = {common: "binary", rare: "binary", survival: "time-to-event"}
        return kinds.get(self.outcomes, "continuous")


SMALL = {"subjects": 40, "width": 12}
SCENARIOS = [
    Scenario("Skewed", skewed),
    Scenario("Drift", drifting),
    Scenario("6% missing, in edition 1", normal, missing=True, statistic="studentized"),
    Scenario("6% missing", normal, missing=True),
    Scenario("6% missing, small", normal, missing=True, **SMALL),
    Scenario("6% missing, 2:1", normal, missing=True, first_weight=2),
    Scenario("Risk 30%", common),
    Scenario("Risk 30%", common, statistic="logistic"),
    Scenario("Risk 30%, small", common, **SMALL),
    Scenario("Risk 30%, 2:1", common, first_weight=2),
    Scenario("Risk 30%, 6% missing", common, missing=True),
    Scenario("Risk 5%", rare),
    Scenario("Risk 5%", rare, statistic="logistic"),
    Scenario("Time to event", survival),
    Scenario("Time to event", survival, statistic="cox"),
    Scenario("Time to event, small", survival, **SMALL),
    Scenario("Time to event, 6% missing", survival, missing=True),
]


def design_of(subjects: int, width: int, first_weight: int, kind: str = "continuous") -> Design:
    outcome = {"name": "y", "type": kind}
    if kind == "time-to-event":
        outcome |= {"time": "days", "event": "died"}
    return Design(
        name="levels",
        edition=2,
        arms=[{"name": "drug", "weight": first_weight}, {"name": "placebo"}],
        planned_size=subjects,
        cohort_size=20,
        covariates=[{"name": f"x{column}", "type": "continuous"} for column in range(width)],
        outcomes=[outcome],
    )


@cache
def data_set(subjects: int, width: int, first_weight: int, seed: int) -> tuple[NDArray, NDArray]:
    """Covariates, and runs on them."""
    random = np.random.default_rng(seed)
    design = design_of(subjects, width, first_weight)
    x = random.normal(size=(subjects, width))
    cohorts = [
        dict(zip(design.columns, rows.T, strict=True)) for rows in np.split(x, subjects // 20)
    ]
    return x, simulate(design, cohorts, runs=RUNS, seed=random.bytes(32)).assignments


def one_trial(
    scenario: Scenario, statistic: str, seed: int, run: int, effect: float
) -> RandomizationResult:
    x, runs = data_set(scenario.subjects, scenario.width, scenario.first_weight, seed)
    random = np.random.default_rng([seed, run])
    slopes = 1 / np.sqrt(np.arange(1, scenario.width + 1))
    score = x @ slopes / np.linalg.norm(slopes) * math.sqrt(R2 / (1 - R2))
    outcomes = scenario.outcomes(score, effect * runs[run], random)
    if scenario.missing:
        chance = expit(-5.5 + 2.5 * runs[run] + 2 * x[:, 0])
        outcomes["y"][random.random(len(x)) < chance] = np.nan
    reference = np.delete(runs, run, axis=0)
    return randomization_test(
        assignment=runs[run], reference=reference, statistic=statistic, covariates=x, **outcomes
    )


def true_effects(scenario: Scenario, statistic: str, effect: float) -> dict[str, float]:
    if scenario.kind == "continuous":
        return {"difference": effect}
    if statistic == "cox":
        return {"hazard-ratio": math.exp(effect)}
    random = np.random.default_rng(0)
    score = random.normal(size=POPULATION) * math.sqrt(R2 / (1 - R2))
    arms = np.arange(POPULATION) % 2
    outcomes = scenario.outcomes(score, effect * arms, random)
    if scenario.kind == "time-to-event":
        whole = randomization_test(
            assignment=arms, reference=[arms], statistic="log-rank", **outcomes
        )
        return {"hazard-ratio": whole.estimate}
    second = outcomes["y"][arms == 0].mean()
    first = outcomes["y"][arms == 1].mean()
    return {
        "risk-difference": first - second,
        "risk-ratio": first / second,
        "odds-ratio": first / second * (1 - second) / (1 - first),
    }


def percent(by_data_set: list[float]) -> str:
    error = np.std(by_data_set, ddof=1) / math.sqrt(len(by_data_set))
    return f"{100 * np.mean(by_data_set):.1f} ({100 * error:.1f})"


def table_row(scenario: Scenario) -> str:
    threadpool_limits(1)
    design = design_of(scenario.subjects, scenario.width, scenario.first_weight, scenario.kind)
    statistic = scenario.statistic or str(design.settle(AnalysisSpec()).statistic)
    effect = 6.5 / math.sqrt(scenario.subjects)
    truths = true_effects(scenario, statistic, effect)

    levels = []
    coverage: dict[str, list[float]] = {name: [] for name in truths}
    disagreements = 0
    for seed in range(DATA_SETS):
        tests = [one_trial(scenario, statistic, seed, run, 0) for run in range(NULL_TRIALS)]
        levels.append(np.mean([test.pvalue <= 0.05 for test in tests]))
        with_effect = range(NULL_TRIALS, NULL_TRIALS + NULL_TRIALS // 4)
        tests = [one_trial(scenario, statistic, seed, run, effect) for run in with_effect]
        for name, truth in truths.items():
            no_effect = 1 if name.endswith("ratio") else 0
            covered = []
            for test in tests:
                if scenario.kind == "continuous":
                    low, high = test.confidence_interval()
                else:
                    scored = test.scored_effects[name]
                    low, high = scored.interval(0.95, "two-sided", test.exact_test)
                covered.append(low <= truth <= high)
                disagreements += (low <= no_effect <= high) == (test.pvalue <= 0.05)
            coverage[name].append(np.mean(covered))
    covered_cell = ", ".join(percent(each) for each in coverage.values())
    return (
        f"| {scenario.title} | {statistic} | {percent(levels)} | {covered_cell} | {disagreements} |"
    )


if __name__ == "__main__":
    print("| Scenario | Statistic | Level, % | Coverage, % | Disagreements |")
    with ProcessPoolExecutor() as pool:
        for row in pool.map(table_row, SCENARIOS):
            print(row, flush=True)
