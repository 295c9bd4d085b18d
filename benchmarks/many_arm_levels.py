"""The family-wise error and the power of comparisons between many arms, in synthetic trials.

Each data set is rerandomized `RUNS` times. Every run serves once as the real trial, with fresh
outcomes, and with the other runs as its reference set. Name some of `TABLES` to print only those.
"""

import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import stats
from threadpoolctl import threadpool_limits

from rerand.stats import Design, simulate, step_down
from rerand.stats.design import AnalysisSpec
from rerand.stats.inference.many_arms import ArmComparison, fit_arms
from rerand.stats.inference.many_arms.null_outcomes import null_outcomes
from rerand.stats.inference.measure import pvalue_for, tails
from rerand.stats.inference.statistics.linear import LinearMeasure
from rerand.stats.replay.reference import Reference

DATA_SETS = 10
RUNS = 200
WIDTH = 4
ALPHA = 0.05
ACTIVE = 2.0
"""The effect of an active arm. The score and the noise each have a variance of a half."""

Outcomes = Callable[[NDArray, NDArray, Generator], dict[str, NDArray]]
"""From each subject's prognostic score and the effect on them, to `y` and any `events`."""


def normal(score: NDArray, effect: NDArray, random: Generator) -> dict[str, NDArray]:
    return {"y": score + effect + random.normal(0, math.sqrt(0.5), len(score))}


def skewed(score: NDArray, effect: NDArray, random: Generator) -> dict[str, NDArray]:
    """Log-normal, with a skewness of 6, and a standard deviation of 1."""
    logarithms = normal(score, 0 * effect, random)["y"]
    return {"y": np.exp(logarithms) / math.sqrt(math.e * (math.e - 1)) + effect}


def quieter(score: NDArray, effect: NDArray, random: Generator) -> dict[str, NDArray]:
    """An active arm halves the noise."""
    return {"y": score + effect + random.normal(0, math.sqrt(0.5) * np.where(effect, 0.5, 1))}


def skewed_and_quieter(score: NDArray, effect: NDArray, random: Generator) -> dict[str, NDArray]:
    """The noise is exponential, and an active arm halves it."""
    noise = (random.exponential(size=len(score)) - 1) * math.sqrt(0.5)
    return {"y": score + effect + noise * np.where(effect, 0.5, 1)}


def noisier(score: NDArray, effect: NDArray, random: Generator) -> dict[str, NDArray]:
    """An active arm doubles the noise."""
    return {"y": score + effect + random.normal(0, math.sqrt(0.5) * np.where(effect, 2, 1))}


def steeper(score: NDArray, effect: NDArray, random: Generator) -> dict[str, NDArray]:
    """An active arm doubles the covariates' slopes."""
    return normal(score * np.where(effect, 2, 1), effect, random)


@dataclass(frozen=True)
class Scenario:
    title: str
    outcomes: Outcomes = normal
    subjects: int = 160
    ratio: tuple[int, ...] = (1, 1, 1, 1)
    factorial: bool = False
    statistic: str | None = None
    """By default, edition 2's."""
    kind: str = "continuous"
    active: float = ACTIVE
    runs: int = RUNS

    @property
    def design(self) -> Design:
        return _design(self.subjects, self.ratio, self.factorial, self.kind)

    @property
    def statistic_used(self) -> str:
        return self.statistic or str(self.design.settle(AnalysisSpec()).statistic)

    @property
    def contrasts(self) -> NDArray:
        return np.array([contrast.weights for contrast in self.design.contrasts()])

    def effects(self, active_contrasts: int) -> NDArray:
        """Each arm's effect, if this many of the contrasts are active and the others are 0."""
        contrasts = self.contrasts
        wanted = self.active * (np.arange(len(contrasts)) < active_contrasts)
        against_last = np.linalg.solve(contrasts[:, :-1], wanted)
        return np.append(against_last.round(9), 0)


@cache
def _design(subjects: int, ratio: tuple[int, ...], factorial: bool, kind: str) -> Design:
    arms: dict[str, list] = {
        "arms": [{"name": f"arm {arm}", "weight": weight} for arm, weight in enumerate(ratio)]
    }
    if factorial:
        arms = {"factors": [{"name": name} for name in "ABC"[: len(ratio).bit_length() - 1]]}
    outcome = {"name": "y", "type": kind}
    if kind == "time-to-event":
        outcome |= {"time": "time", "event": "event"}
    cohorts = max(2, subjects // 40)
    return Design.model_validate(
        {
            "name": "levels",
            "edition": 2,
            "planned_cohorts": [subjects // cohorts] * cohorts,
            "covariates": [{"name": f"x{j}", "type": "continuous"} for j in range(WIDTH)],
            "outcomes": [outcome],
            "balance": {"budget": 1000},
            **arms,
        }
    )


@cache
def _data_set(
    subjects: int, ratio: tuple[int, ...], number: int, run_count: int
) -> tuple[NDArray, Reference]:
    """Its covariates, and its runs under rerandomization."""
    design = _design(subjects, ratio, False, "continuous")
    x = np.random.default_rng([number, subjects]).normal(size=(subjects, WIDTH))
    parts = np.split(x, len(design.planned_cohorts))
    cohorts = [{f"x{j}": column for j, column in enumerate(part.T)} for part in parts]
    runs = simulate(design, cohorts, runs=run_count, seed=number.to_bytes(32, "big"))
    return x, Reference.of(runs)


def trials(scenario: Scenario, effects: NDArray, data_sets: int) -> Iterator[ArmComparison]:
    """A trial for each run of each data set, in which the arms have these effects."""
    statistic = scenario.statistic_used
    for number in range(data_sets):
        x, runs = _data_set(scenario.subjects, scenario.ratio, number, scenario.runs)
        score = x.sum(axis=1) * math.sqrt(0.5 / WIDTH)
        random = np.random.default_rng([number, *scenario.title.encode()])
        for run, arms in enumerate(runs.arms()):
            others = replace(runs, packed=np.delete(runs.packed, run, axis=0))
            outcomes = scenario.outcomes(score, effects[arms], random)
            yield fit_arms(
                arms=arms, reference=others, statistic=statistic, covariates=x, **outcomes
            )


@cache
def familywise_error(
    scenario: Scenario, active_contrasts: int, data_sets: int = DATA_SETS
) -> float:
    """The share of trials in which the step-down rejects any contrast that is 0."""
    if not active_contrasts and scenario.outcomes in (quieter, noisier, steeper):
        return familywise_error(replace(scenario, title="Normal", outcomes=normal), 0, data_sets)
    contrasts = list(scenario.contrasts)
    errors = []
    for comparison in trials(scenario, scenario.effects(active_contrasts), data_sets):
        adjusted = step_down(comparison.contrasts(contrasts))
        errors.append(min(adjusted[active_contrasts:]) <= ALPHA)
    return float(np.mean(errors))


def highest_error(data_sets: int = DATA_SETS) -> float:
    """α and two standard errors."""
    return ALPHA + 2 * math.sqrt(ALPHA * (1 - ALPHA) / (data_sets * RUNS))


def print_errors(scenarios: list[Scenario], data_sets: int = DATA_SETS) -> None:
    print(f"Family-wise error in %. The target is at most {100 * highest_error(data_sets):.1f}.\n")
    print("| Outcome | Arms | Subjects | Statistic | None active | One | All the others |")
    print("|---|---|--:|---|--:|--:|--:|")
    for scenario in scenarios:
        counts = (0, 1, len(scenario.contrasts) - 1)
        errors = {count: familywise_error(scenario, count, data_sets) for count in set(counts)}
        arms = "2×2" if scenario.factorial else ":".join(map(str, scenario.ratio))
        cells = [scenario.title, arms, str(scenario.subjects), f"`{scenario.statistic_used}`"]
        cells += [f"{100 * errors[count]:.1f}" for count in counts]
        print("|", " | ".join(cells), "|", flush=True)


DEFAULTS = [
    Scenario("Normal", subjects=40),
    Scenario("Normal"),
    Scenario("Normal", subjects=80, ratio=(1,) * 8),
    Scenario("Skewed", skewed, subjects=40),
    Scenario("Skewed", skewed),
    Scenario("Active arms halve the noise", quieter, subjects=40),
    Scenario("Active arms double the noise", noisier, subjects=40),
    Scenario("Active arms double the slopes", steeper),
    Scenario("Skewed", skewed, subjects=50, ratio=(1, 1, 1, 2)),
    Scenario("Active arms halve the noise", quieter, subjects=168, ratio=(2, 2, 2, 1)),
    Scenario("Skewed", skewed, subjects=40, factorial=True),
    Scenario("Active arms double the noise", noisier, subjects=80, factorial=True),
]
OTHER_STATISTICS = [
    Scenario("Skewed noise, which active arms halve", skewed_and_quieter, 80, statistic=statistic)
    for statistic in ("studentized", "difference", "rank")
]


def print_again() -> None:
    """Further trials with no active arm, where the first table is nearest to the target."""
    for subjects, arms, data_sets in ((40, 4, 30), (80, 8, 20)):
        error = familywise_error(Scenario("fresh", normal, subjects, (1,) * arms), 0, data_sets)
        print(f"{arms} arms, {subjects} subjects, {data_sets * RUNS} trials: {100 * error:.1f}%")


def print_third_arm() -> None:
    """One pair's own test, beside an arm that is two standard deviations away."""
    print("| Statistic | Level | Power | Level, with the effect left in | Power |")
    print("|---|--:|--:|--:|--:|")
    for statistic in ("difference", "studentized", "ancova"):
        scenario = Scenario("Third arm", subjects=60, ratio=(1, 1, 1), statistic=statistic)
        level = rejections_beside_third_arm(scenario, effect=0)
        power = rejections_beside_third_arm(scenario, effect=0.65)
        shares = (level[0], power[0], level[1], power[1])
        print(f"| `{statistic}` |", " | ".join(f"{100 * share:.1f}" for share in shares), "|")


def rejections_beside_third_arm(
    scenario: Scenario, effect: float, data_sets: int = DATA_SETS
) -> NDArray:
    """How often the pair is rejected: with the third arm's effect taken off, and left in."""
    pvalues = []
    for comparison in trials(scenario, np.array([effect, ACTIVE, 0]), data_sets):
        weights = comparison.pair_weights(0, 2)
        pvalues.append([comparison.contrast(weights).pvalue, _left_in(comparison, weights)])
    return (np.array(pvalues) <= ALPHA).mean(axis=0)


def _left_in(comparison: ArmComparison, weights: NDArray) -> float:
    """The p-value from replaying the same statistic on the outcomes as they are."""
    sample = comparison.sample
    if comparison.statistic == "difference":
        means = np.vstack([runs @ sample.y / runs.sum(axis=2) for runs in sample.runs()])
        return float(pvalue_for("two-sided", *tails(means @ weights, sample.unit)))
    as_they_are = null_outcomes(sample, np.zeros(sample.arm_count), weights)
    (terms,) = np.concatenate(list(comparison.model.terms([as_they_are])), axis=2)
    values = LinearMeasure(sample, terms, "difference", studentized=True).values(np.zeros(1))
    return float(pvalue_for("two-sided", *tails(values[:, 0], 1)))


def print_power() -> None:
    """The share of the active arms that are found, among three against a control.

    It takes more runs, since 200 are too few to resolve a third of α in each tail.
    """
    print("| Subjects | Active arms | Step-down | Holm | Bonferroni | Dunnett's, after ANCOVA |")
    print("|--:|--:|--:|--:|--:|--:|")
    for subjects, effect in ((40, 1.0), (160, 0.48)):
        scenario = Scenario("Power", subjects=subjects, active=effect, runs=1000)
        for active in (1, 3):
            shares = power(scenario, active, data_sets=1)
            print(f"| {subjects} | {active} |", " | ".join(f"{100 * s:.1f}" for s in shares), "|")


def power(scenario: Scenario, active: int, data_sets: int = DATA_SETS) -> NDArray:
    contrasts = list(scenario.contrasts)
    found = []
    for comparison in trials(scenario, scenario.effects(active), data_sets):
        results = comparison.contrasts(contrasts)
        pvalues = np.array([result.pvalue for result in results])
        by_step_down = np.array(step_down(results)) <= ALPHA
        by_bonferroni = pvalues * len(pvalues) <= ALPHA
        found.append([by_step_down, _holm(pvalues) <= ALPHA, by_bonferroni, _dunnett(comparison)])
    return np.array(found)[:, :, :active].mean(axis=(0, 2))


def _holm(pvalues: NDArray) -> NDArray:
    order = pvalues.argsort()
    multiplied = pvalues[order] * np.arange(len(pvalues), 0, -1)
    return np.maximum.accumulate(multiplied)[order.argsort()]


def _dunnett(comparison: ArmComparison) -> NDArray:
    """Which arms the usual single-step test rejects. It takes the errors to be normal."""
    sample = comparison.sample
    treatments = sample.arm_count - 1
    x = np.column_stack([sample.real[0, :-1].T, np.ones(len(sample.y)), sample.covariates])
    coefficients, (squares,), _, _ = np.linalg.lstsq(x, sample.y)
    freedom = len(x) - x.shape[1]
    errors = np.sqrt(np.linalg.inv(x.T @ x).diagonal() * squares / freedom)
    return np.abs(coefficients / errors)[:treatments] > _dunnett_critical(treatments, freedom)


@cache
def _dunnett_critical(treatments: int, freedom: int) -> float:
    correlations = (np.eye(treatments) + 1) / 2
    draws = stats.multivariate_t(shape=correlations, df=freedom, seed=1).rvs(10**6)
    return float(np.quantile(np.abs(draws).max(axis=1), 1 - ALPHA))


@dataclass(frozen=True)
class Binary:
    """An effect adds to the risk. The event happens to those with the highest normal outcomes."""

    risk: float

    def __call__(self, score: NDArray, effect: NDArray, random: Generator) -> dict[str, NDArray]:
        return {"y": 1.0 * (_uniform(score, random) < self.risk + effect)}


@dataclass(frozen=True)
class Survival:
    """An effect adds to the marginal log hazard. With none, `risk` is that by the end."""

    risk: float
    late_power: float = 1.0
    """An active arm's times are raised to this power, so that its hazard is not proportional."""

    def __call__(self, score: NDArray, effect: NDArray, random: Generator) -> dict[str, NDArray]:
        times = np.log1p(-_uniform(score, random)) / math.log1p(-self.risk) / np.exp(effect)
        times = times ** np.where(effect, self.late_power, 1)
        censoring = np.minimum(1, random.exponential(5, len(score)))
        return {"y": np.minimum(times, censoring), "events": 1.0 * (times < censoring)}


def cox_model(score: NDArray, effect: NDArray, random: Generator) -> dict[str, NDArray]:
    """An effect adds to the log hazard of subjects with the same covariates."""
    times = random.exponential(size=len(score)) / np.exp(score + effect)
    censoring = random.exponential(2, len(score))
    return {"y": np.minimum(times, censoring), "events": 1.0 * (times < censoring)}


def _uniform(score: NDArray, random: Generator) -> NDArray:
    return stats.norm.sf(normal(score, 0 * score, random)["y"])


def risks(risk: float, active: float, **keys: Any) -> Scenario:
    """By default, with edition 2's statistic."""
    title = f"Risk of {risk:.0%}, and {risk + active:.0%} if active"
    return Scenario(title, Binary(risk), kind="binary", active=active, **keys)


def hazards(risk: float, multiple: float, late_power: float = 1.0, **keys: Any) -> Scenario:
    effect = f"hazard ratio of {multiple:g}" if late_power == 1 else "crossing hazards"
    outcomes = Survival(risk, late_power)
    title = f"Events in {risk:.0%}, {effect}"
    return Scenario(title, outcomes, kind="time-to-event", active=math.log(multiple), **keys)


BINARY = [
    risks(0.5, -0.48),
    risks(0.05, 0.5),
    risks(0.3, 0.6, subjects=40),
    risks(0.05, 0.4, factorial=True),
    risks(0.05, 0.5, subjects=168, ratio=(1, 1, 1, 3), statistic="adjusted"),
    risks(0.05, 0.5, subjects=168, ratio=(1, 1, 1, 3), statistic="studentized"),
    risks(0.15, 0.4, statistic="studentized"),
    risks(0.05, 0.5, statistic="logistic"),
    risks(0.3, 0.6, subjects=40, statistic="logistic"),
    risks(0.05, 0.4, factorial=True, statistic="logistic"),
]
TIME_TO_EVENT = [
    hazards(0.7, 0.2, statistic="adjusted-log-rank"),
    hazards(0.1, 10, statistic="adjusted-log-rank"),
    hazards(0.7, 4, subjects=48, statistic="adjusted-log-rank"),
    hazards(0.5, 3, factorial=True, statistic="adjusted-log-rank"),
    hazards(0.2, 10, statistic="log-rank"),
    hazards(0.7, 2, late_power=4, subjects=48, statistic="log-rank"),
    hazards(0.1, 10, statistic="cox"),
    hazards(0.7, 4, subjects=40, statistic="cox"),
]


def true_effects(scenario: Scenario) -> list[float]:
    """Of the first contrast, when it alone is active, in the order of its intervals."""
    if not isinstance(scenario.outcomes, Binary):
        return [math.exp(scenario.active)]
    second = scenario.outcomes.risk
    first = second + scenario.active
    return [scenario.active, first / second, first / (1 - first) / (second / (1 - second))]


def coverage(scenario: Scenario, data_sets: int = DATA_SETS) -> NDArray:
    """How often each 95% interval of one active contrast holds the truth."""
    covered = []
    for comparison in trials(scenario, scenario.effects(1), data_sets):
        entries = comparison.contrast(scenario.contrasts[0]).intervals(1 - ALPHA)
        low, high = np.array([entry["interval"] for entry in entries]).T
        covered.append((low <= true_effects(scenario)) & (true_effects(scenario) <= high))
    return np.mean(covered, axis=0)


COVERAGE = [
    risks(0.3, 0.2),
    risks(0.05, -0.03),
    risks(0.3, 0.2, subjects=40),
    risks(0.3, 0.2, factorial=True),
    risks(0.3, 0.2, statistic="studentized"),
    risks(0.3, 0.2, statistic="logistic"),
    hazards(0.7, 0.5, statistic="adjusted-log-rank"),
    hazards(0.1, 0.5, statistic="adjusted-log-rank"),
    hazards(0.7, 0.5, factorial=True, statistic="log-rank"),
    Scenario(
        "Cox's model, hazard ratio of 0.5",
        cox_model,
        statistic="cox",
        kind="time-to-event",
        active=math.log(0.5),
    ),
]


def print_coverage(data_sets: int = 2) -> None:
    print("| Outcome | Arms | Subjects | Statistic | Coverage of each interval, in % |")
    print("|---|---|--:|---|--:|")
    for scenario in COVERAGE:
        arms = "2×2" if scenario.factorial else ":".join(map(str, scenario.ratio))
        shares = "; ".join(f"{100 * share:.1f}" for share in coverage(scenario, data_sets))
        cells = [scenario.title, arms, str(scenario.subjects), f"`{scenario.statistic_used}`"]
        print("|", " | ".join([*cells, shares]), "|", flush=True)


TABLES: dict[str, Callable[[], None]] = {
    "defaults": lambda: print_errors(DEFAULTS),
    "statistics": lambda: print_errors(OTHER_STATISTICS),
    "binary": lambda: print_errors(BINARY, data_sets=5),
    "time-to-event": lambda: print_errors(TIME_TO_EVENT, data_sets=5),
    "coverage": print_coverage,
    "again": print_again,
    "third-arm": print_third_arm,
    "power": print_power,
}

if __name__ == "__main__":
    with threadpool_limits(1):
        for name in sys.argv[1:] or TABLES:
            TABLES[name]()
            print()
