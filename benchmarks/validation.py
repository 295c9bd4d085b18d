"""The level, power, bias, coverage and interval width of each statistic, on synthetic trials.

Each data set is allocated by the real code. Some of its runs serve as trials, each with noise of
its own, and the others as their reference set.
"""

import argparse
from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np
from threadpoolctl import threadpool_limits

from rerand.stats import Design, simulate
from rerand.stats.inference.large_sample import Imbalance
from rerand.stats.inference.randomization import run_test
from rerand.stats.replay.reference import Reference

REPLICATES, TRIALS_PER_SET, WIDTH = 199, 10, 5
CONTINUOUS = ("studentized", "difference", "rank", "adjusted")


@dataclass(frozen=True)
class Scenario:
    sizes: tuple = (30,) * 4
    ratio: int = 1
    r2: float = 0.7
    effect: float = 0.3
    spread: float = 1
    """The first arm's outcomes are stretched by this, so only the average effect can be zero."""
    noise: float = 1
    """The same, for only the part that the covariates do not explain."""
    skewed: bool = False
    drift: float = 0
    outcome: str = "continuous"
    statistics: tuple = CONTINUOUS
    balance: dict = field(default_factory=dict)
    shuffled: bool = False
    """The test wrongly shuffles labels within cohorts."""
    weighting: str = ""


_ONE = Scenario(statistics=("studentized",))
_CLUSTERS = replace(_ONE, sizes=(20, 20), effect=0.6)
SCENARIOS = {
    "1:1": Scenario(),
    "1:1, test shuffles labels": replace(_ONE, shuffled=True),
    "1:1, no balancing": replace(_ONE, balance={"method": "complete"}),
    "2:1": Scenario(ratio=2),
    "1:1, unequal SDs, R² 0.2": Scenario(spread=0.5, r2=0.2),
    "1:1, unequal SDs, R² 0.8": Scenario(spread=0.5, r2=0.8),
    "2:1, unequal SDs, R² 0.2": Scenario(ratio=2, spread=0.5, r2=0.2),
    "2:1, unequal SDs, R² 0.8": Scenario(ratio=2, spread=0.5, r2=0.8),
    "1:1, unequal noise, R² 0.8": Scenario(noise=0.3, r2=0.8),
    "2:1, unequal noise, R² 0.8": Scenario(ratio=2, noise=0.3, r2=0.8),
    "Skewed outcome": Scenario(skewed=True),
    "1:1, cohorts of 4": Scenario(sizes=(4,) * 30),
    "2:1, cohorts of 4": Scenario(sizes=(4,) * 30, ratio=2),
    "Drift over time": Scenario(drift=1),
    "Binary": Scenario(outcome="binary", effect=0.45, statistics=("studentized", "adjusted")),
    "Time to event": Scenario(outcome="time", effect=0.5, r2=0.5, statistics=("log-rank",)),
    "Strata": replace(_ONE, balance={"strata": ["site"]}),
    "Matched pairs": replace(_ONE, balance={"method": "matched-pairs"}),
    "40 clusters, equally weighted": _CLUSTERS,
    "40 clusters, by size": replace(_CLUSTERS, weighting="size"),
}


def allocate(scenario, x, sites, number, **balance):
    covariates = [{"name": f"x{j}", "type": "continuous"} for j in range(WIDTH)]
    if "strata" in scenario.balance:
        covariates.append({"name": "site", "type": "categorical", "levels": [0, 1, 2, 3]})
    design = Design.model_validate(
        {
            "name": "validation",
            "arms": [{"name": "first", "weight": scenario.ratio}, {"name": "second"}],
            "planned_cohorts": scenario.sizes,
            "covariates": covariates,
            "balance": {"budget": 2000} | scenario.balance | balance,
        }
    )
    parts = np.split(np.arange(len(x)), np.cumsum(scenario.sizes)[:-1])
    cohorts = [{f"x{j}": x[p, j] for j in range(WIDTH)} | {"site": sites[p]} for p in parts]
    return simulate(design, cohorts, runs=TRIALS_PER_SET + REPLICATES, seed=number.to_bytes(32))


def potential_outcomes(scenario, base, noise, effect, weights):
    """Each subject's outcome in either arm, their events, and the true effect."""
    if scenario.outcome == "binary":
        first, second = (base + effect > 0.3) * 1.0, (base > 0.3) * 1.0
        return first, second, None, (first - second).mean()
    if scenario.outcome == "time":
        # Ranks make the times exponential, so the hazards are proportional at the margin too.
        second = -np.log((base.argsort().argsort() + 0.5) / len(base))
        return second / np.exp(effect), second, 1.5, effect
    first = (base - base.mean()) * scenario.spread + base.mean() + effect
    first += (scenario.noise - 1) * (noise - noise.mean())
    return first, base, None, np.average(first - base, weights=weights)


def one_trial(scenario, base, noise, real, reference, options):
    """For each statistic: whether it rejects without and with the effect, and how it estimates."""
    for statistic in scenario.statistics:
        tests = []
        for effect in (0, scenario.effect):
            first, second, end, truth = potential_outcomes(
                scenario, base, noise, effect, options.get("weights")
            )
            y = np.where(real, first, second)
            given = options | ({"events": y < end} if end else {})
            y = np.minimum(y, end) if end else y
            given |= {"statistic": statistic, "alternative": "two-sided"}
            tests.append(run_test(y, real, reference, **given))
        test, scale = tests[1], np.log if end else np.asarray
        intervals = {
            statistic: test.large_sample_interval()
            if scenario.outcome != "continuous"
            else test.confidence_interval()
        }
        if (
            scenario.outcome == "continuous"
            and statistic == "studentized"
            and len(scenario.statistics) > 1
        ):
            intervals["Branson, Neyman"] = test.large_sample_interval()
            intervals["Branson, DFM"] = test.large_sample_interval(variance="ding-feller-miratrix")
        if scenario.outcome == "binary" and statistic == "adjusted":
            plain = test.effects(Imbalance(test.sample))["risk-difference"]
            fitted = plain.adjusted(test.estimate, test.measure.standard_error)
            intervals[statistic] = fitted.interval(0.95, "two-sided", "neyman")
        for name, ends in intervals.items():
            low, high = scale(ends)
            rejects = (
                [t.pvalue <= 0.05 for t in tests]
                if name == statistic
                else [np.nan, low > 0 or high < 0]
            )
            yield name, [*rejects, scale(test.estimate) - truth, low <= truth <= high, high - low]


def study(scenario, sets):
    """For each statistic, the five means and their standard errors, over data sets."""
    found, size = defaultdict(list), sum(scenario.sizes)
    for number in range(sets):
        random, time = np.random.default_rng(number), np.linspace(-1, 1, size)
        x = random.normal(size=(size, WIDTH)) + scenario.drift * time[:, None] / 2
        sites = random.choice(4, size, p=[0.5, 0.3, 0.17, 0.03])
        runs = allocate(scenario, x, sites, number)
        replays = (
            allocate(scenario, x, sites, number, method="complete") if scenario.shuffled else runs
        )
        reference = Reference.of(replays).part(slice(TRIALS_PER_SET, None))
        options = {"covariates": x}
        options |= {"strata": sites} if "strata" in scenario.balance else {}
        options |= (
            {"pairs": runs.groups} if scenario.balance.get("method") == "matched-pairs" else {}
        )
        options |= {"weights": np.exp(x[:, 0] / 2)} if scenario.weighting else {}
        for real in runs.assignments[:TRIALS_PER_SET]:
            noise = (
                (random.lognormal(size=size) - 1.65) / 2.16
                if scenario.skewed
                else random.normal(size=size)
            )
            noise = noise * np.sqrt(1 - scenario.r2)
            base = x.sum(axis=1) * np.sqrt(scenario.r2 / WIDTH) + noise
            base += scenario.drift * time + 0.5 * sites * ("strata" in scenario.balance)
            for name, row in one_trial(scenario, base, noise, real, reference, options):
                found[name].append(row)
    by_set = {name: np.reshape(rows, (sets, -1, 5)).mean(axis=1) for name, rows in found.items()}
    return {
        name: (m.mean(axis=0), m.std(axis=0, ddof=1) / np.sqrt(sets)) for name, m in by_set.items()
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1600)
    sets = parser.parse_args().trials // TRIALS_PER_SET
    threadpool_limits(1)
    print("| Scenario | Statistic | Level, % | Power, % | Bias | Coverage, % | Width |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for title, scenario in SCENARIOS.items():
        for place, (name, (means, errors)) in enumerate(study(scenario, sets).items()):
            cells = [
                ""
                if np.isnan(m)
                else f"{100 * m:.1f} ({100 * e:.1f})"
                if percent
                else f"{m:.3f} ({e:.3f})"
                for m, e, percent in zip(means, errors, (1, 1, 0, 1, 0), strict=True)
            ]
            print(f"| {'' if place else title} | {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
