"""Simulating more than two arms: how near the bulk tests come to the real ones, and the gains.

Name parts to run only those: `bulk`, `gains`.
"""

import math
import sys
import time

import numpy as np
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from benchmarks.comparison import in_percent
from rerand.stats.planning.forecasting.bulk.many_arms import bulk_tables, real_tables
from rerand.stats.planning.forecasting.bulk.many_arms.trials import ManyArmTrials
from rerand.stats.planning.forecasting.bulk.trials import Baseline
from rerand.stats.planning.forecasting.comparison import compare, contest_of, design_of_counts
from rerand.stats.planning.forecasting.estimates import mean_of
from rerand.stats.planning.forecasting.hypotheses import Hypotheses
from rerand.stats.planning.forecasting.population import Population
from rerand.stats.planning.forecasting.rejection import findings_in
from rerand.stats.planning.forecasting.rivals import minimization
from rerand.stats.planning.forecasting.scenario import PLANNED
from rerand.stats.planning.forecasting.simulated_outcomes import OutcomeRound

RUNS = 240
DATA_SETS = 2
COVARIATES = 8
AGAINST_THE_REAL_TEST = [
    ("ancova", (1, 1, 1), 60, {"effect": [0.7, 1.5], "sd": 1}),
    ("ancova", (1,) * 8, 96, {"effect": 1.1, "sd": 1}),
    ("shrunk-ancova", (1, 1, 1, 1), 60, {"effect": 0.85, "sd": 1}),
    ("studentized", (2, 1, 1), 80, {"effect": 0.8, "sd": 1}),
    ("rank", (1, 1, 1), 60, {"effect": 0.85, "sd": 1}),
    ("adjusted", (2, 1, 1), 160, {"effect": 0.5, "sd": 1}),
    ("logistic", (1, 1, 1), 90, {"effect": 0.3, "risk": 0.3}),
    ("log-rank", (1, 1, 1), 120, {"effect": [0.45, 0.25], "event_rate": 0.7}),
    ("adjusted-log-rank", (1, 1, 1), 150, {"effect": 0.55, "event_rate": 0.7}),
    ("cox", (1, 1, 1), 90, {"effect": 0.45, "event_rate": 0.7}),
]


def both_powers(statistic, ratio, subjects, outcome):
    """(data sets, bulk or real, each or alike), on the same minimized trials."""
    design = design_of_counts([subjects], COVARIATES, ratio=ratio)
    study = contest_of(design, r2=0.4, **outcome).study
    hypotheses = Hypotheses.at(study, study.scenario.effect)
    powers = []
    for data_set in range(DATA_SETS):
        random = np.random.default_rng(data_set)
        population = Population(study, data_set)
        arms = minimization(population, RUNS, random).arms
        outcomes = OutcomeRound(population, RUNS, random)
        ((y, events),) = outcomes.observed(arms, [hypotheses.arm_effects])
        baseline = Baseline(population.coded)
        trials = ManyArmTrials(y, events, arms, baseline, hypotheses.weights, hypotheses.null_steps)
        for tables in (bulk_tables(statistic, trials), real_tables(statistic, trials)):
            figures = hypotheses.figures(findings_in(tables, hypotheses, RUNS - 1))
            powers.append([figures["each"], figures["alike"]])
    return np.reshape(powers, (DATA_SETS, 2, 2))


def bulk():
    print("| Statistic | Arms | Subjects | A contrast, % | In bulk, less that |", end="")
    print(" All alike, % | In bulk, less that |\n|---|---|--:|--:|--:|--:|--:|")
    for statistic, ratio, subjects, outcome in AGAINST_THE_REAL_TEST:
        in_bulk, real = both_powers(statistic, ratio, subjects, outcome).transpose(1, 2, 0)
        cells = [f"`{statistic}`", ":".join(map(str, ratio)), str(subjects)]
        for own, expected in zip(in_bulk, real, strict=True):
            cells += [f"{100 * expected.mean():.1f}", in_percent(mean_of(own - expected))]
        print(f"| {' | '.join(cells)} |", flush=True)


def gains():
    """Every arm has the effect that Bonferroni's z-test would find 75% of the time."""
    print(
        "| Arms | Subjects | Cohorts of | Design | Test | M | Power | All alike | Guessed |", end=""
    )
    print(" Level | Lead | Subjects | Seconds |\n|" + "--:|" * 13)
    for arms in (3, 4):
        for subjects in (60, 240):
            z = ndtri(1 - 0.025 / (arms - 1)) + ndtri(0.75)
            effect = z * math.sqrt(0.3 * 2 * arms / subjects)
            for size in (20, 1):
                design = design_of_counts([size] * (subjects // size), 12, ratio=[1] * arms)
                start = time.process_time()
                found = compare(design, effect=effect, sd=1, r2=0.7, remedies=False)
                seconds = time.process_time() - start
                for each in found.designs:
                    print(f"| {arms} | {subjects} | {size} | {_row(each)} | {seconds:.0f} |")
                print(flush=True)


def _row(design):
    cells = [design.name, design.statistic, f"{design.mahalanobis.value:.2f}"]
    cells += map(in_percent, (design.power, design.tests.alike, design.predictability))
    cells.append(in_percent(design.tests.level))
    is_rival = design.name != PLANNED
    cells.append(in_percent(design.shortfall) if is_rival else "")
    cells.append(f"{design.subjects.value:.0f}" if design.subjects else "")
    return " | ".join(cells)


PARTS = {"bulk": bulk, "gains": gains}


def main():
    threadpool_limits(1)
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()


if __name__ == "__main__":
    main()
