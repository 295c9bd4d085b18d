"""The quick comparison with rivals: how near it is to the real test, and what it says."""

import math
import time

import numpy as np
from threadpoolctl import threadpool_limits

from rerand.features.simulations.advice import advise
from rerand.stats.planning.forecasting.bulk import bulk_values, one_at_a_time
from rerand.stats.planning.forecasting.bulk.trials import Baseline, ManyTrials
from rerand.stats.planning.forecasting.comparison import compare, contest_of, design_of_counts
from rerand.stats.planning.forecasting.estimates import Estimate, mean_of
from rerand.stats.planning.forecasting.population import Population
from rerand.stats.planning.forecasting.rejection import rejection_rate
from rerand.stats.planning.forecasting.rivals import minimization
from rerand.stats.planning.forecasting.simulated_outcomes import OutcomeRound

RUNS = 240
DATA_SETS = 4
COVARIATES = 8
AGAINST_THE_REAL_TEST = [
    (40, "shrunk-ancova", {"effect": 0.6, "sd": 1}),
    (40, "logistic", {"effect": 0.35, "risk": 0.3}),
    (40, "cox", {"effect": 0.4, "event_rate": 0.7}),
    (80, "log-rank", {"effect": 0.5, "event_rate": 0.7}),
    (80, "adjusted-log-rank", {"effect": 0.5, "event_rate": 0.7}),
    (200, "adjusted", {"effect": 0.3, "sd": 1}),
]


def in_percent(estimate):
    return f"{100 * estimate.value:.1f} ({100 * estimate.error:.1f})"


def both_powers(subjects, statistic, outcome):
    """In bulk and by the real test, on the same minimized trials. Each data set gives a row."""
    study = contest_of(design_of_counts([subjects], COVARIATES), r2=0.4, **outcome).study
    rows = []
    for data_set in range(DATA_SETS):
        random = np.random.default_rng(data_set)
        population = Population(study, data_set)
        runs = minimization(population, RUNS, random)
        outcomes = OutcomeRound(population, RUNS, random)
        ((y, events),) = outcomes.observed(runs.arms, [study.arm_effects(outcome["effect"])])
        trials = ManyTrials(y, events, runs.assignments, Baseline(population.coded))
        tables = [bulk_values(statistic, trials), one_at_a_time(statistic, trials)]
        rows.append([rejection_rate(table, "two-sided", 0.025, RUNS - 1) for table in tables])
    return np.array(rows)


def against_the_real_test():
    print("| Statistic | Subjects | Real test, % | In bulk, less that |\n|---|--:|--:|--:|")
    for subjects, statistic, outcome in AGAINST_THE_REAL_TEST:
        in_bulk, real = both_powers(subjects, statistic, outcome).T
        difference = in_percent(mean_of(in_bulk - real))
        print(
            f"| `{statistic}` | {subjects} | {real.mean() * 100:.1f} | {difference} |", flush=True
        )


def single_arrivals(subjects=120):
    """The effect is the one at which a z-test that knew the regression would have 80%."""
    effect = 2.8016 * 2 * math.sqrt(0.3 / subjects)
    found = compare(design_of_counts([1] * subjects, 12), effect=effect, sd=1, r2=0.7)
    print("\n| Design | Power, % | Final M | Guessed, % |\n|---|--:|--:|--:|")
    for each in (*found.designs, *found.remedies):
        cells = [in_percent(each.power), f"{each.mahalanobis.value:.2f}"]
        print(f"| {each.name} | {' | '.join(cells)} | {in_percent(each.predictability)} |")
    print("", *found.verdict, sep="\n")


def options_at_40_subjects():
    design = design_of_counts([20, 20], 12, edition=1)
    advice = advise(design, None, {"effect": 0.74, "sd": 1, "r2": 0.3})
    print("\n| Option | Draws | Formula, % | Simulated, % |\n|---|--:|--:|--:|")
    for option in advice.options:
        if option.rank and option.formula_power:
            simulated = in_percent(Estimate(value=option.power, error=option.power_error))
            figures = f"{sum(option.budgets):,} | {100 * option.formula_power:.1f} | {simulated}"
            print(f"| {option.change} | {figures} |")
    print("", advice.recommendation, sep="\n")


def times():
    print("\n| Subjects in cohorts of 20 | Seconds of one core |\n|--:|--:|")
    for subjects in (40, 120, 400):
        design = design_of_counts([20] * (subjects // 20), 12)
        start = time.process_time()
        compare(design, effect=0.3, sd=1, r2=0.7)
        print(f"| {subjects} | {time.process_time() - start:.1f} |")


def main():
    threadpool_limits(1)
    against_the_real_test()
    single_arrivals()
    options_at_40_subjects()
    times()


if __name__ == "__main__":
    main()
