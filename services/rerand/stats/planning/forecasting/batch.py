"""One batch under one design: a reference set, and many trials tested against it."""

from typing import Any

import numpy as np

from rerand.stats.allocation.coding import CodedCohort, standardize
from rerand.stats.allocation.distances import whitening
from rerand.stats.arms import as_arms
from rerand.stats.arrays import Arms, Floats
from rerand.stats.design import AnalysisSpec, Design
from rerand.stats.inference import RandomizationResult, randomization_test
from rerand.stats.inference.intervals import Intervals
from rerand.stats.inference.measure import tails
from rerand.stats.inference.trial_data import TrialData, null_effect
from rerand.stats.planning.forecasting.guessing import right_guesses
from rerand.stats.planning.forecasting.population import Population
from rerand.stats.planning.forecasting.scenario import Study
from rerand.stats.replay.reference import Reference
from rerand.stats.replay.runs import Runs
from rerand.stats.replay.simulation import replay

Tally = dict[str, Any]
"""A part's means, as plain JSON."""


def run_part(study: Study, part: int) -> Tally:
    """It depends on the study and its number alone."""
    (batch, name), scenario = study.parts[part], study.scenario
    design, population = study.designs[name], Population(study, batch)
    edges = np.cumsum(study.sizes[name])[:-1]
    cohorts = [CodedCohort(design, coded) for coded in np.split(population.coded, edges)]
    runs = replay(
        cohorts, scenario.key("runs", batch), range(study.runs + scenario.trials_per_batch)
    )
    tally: Tally = {
        "budgets": runs.budgets.tolist(),
        "draws": runs.draws.mean(axis=0).tolist(),
        "distances": runs.distances.mean(axis=0).tolist(),
        "fallbacks": runs.fallbacks.mean(axis=0).tolist(),
        "guesses": right_guesses(cohorts, scenario.key("guesses", batch)).mean(axis=0).tolist(),
        "mahalanobis": _mahalanobis(population.coded, runs),
    }
    if design.method.matched and population.explained:
        tally["pair_correlation"] = population.explained * _alike(population.prognosis, runs)
    if study.question:
        tally |= _tests(study, design, study.question, population, runs)
    return tally


def _tests(
    study: Study, design: Design, asked: AnalysisSpec, population: Population, runs: Runs
) -> Tally:
    scenario, reference = study.scenario, Reference.of(runs).part(slice(study.runs))
    effect, outcome = scenario.effect or 0, design.outcomes[0]
    null = null_effect(outcome, asked)
    additive = scenario.sd is not None and scenario.sd[0] == scenario.sd[1]

    def tested(arms: Arms, records: dict[str, Floats]) -> RandomizationResult:
        evidence = TrialData(
            design=design,
            cohorts=len(runs.budgets),
            arms=as_arms(arms),
            coded=population.coded,
            groups=runs.groups,
            withdrawn=np.zeros(len(arms), bool),
            owners=population.owners,
            records=records,
        )
        return randomization_test(reference=reference, **evidence.arguments(asked))

    rejected, shifts, spreads, untestable = np.zeros(2), [], [], 0
    for arms in runs.assignments[study.runs :]:
        luck = population.luck()
        try:
            found = tested(arms, population.records(luck, arms, effect, alike=False))
            # Taking an additive effect off again gives the trial with none, in the same pass.
            same = (
                found
                if additive
                else tested(arms, population.records(luck, arms, null, alike=True))
            )
        except ValueError:  # too few outcomes in an arm, as can befall a real trial
            untestable += 1
            continue
        without = same.measure.values(np.array([effect if additive else same.null]))[:, 0]
        greater, less = tails(without, same.measure.unit)
        sides = {
            "greater": greater,
            "less": less,
            "two-sided": 2 * min(float(greater), float(less)),
        }
        if asked.margin and not scenario.sd:  # the interval decides, as in the real analysis
            rejected += [
                i.non_inferiority(i.first())["shown"]
                for i in (Intervals(design, asked, same), Intervals(design, asked, found))
            ]
        else:
            rejected += np.array([sides[found.alternative], found.pvalue]) <= scenario.alpha + 1e-12
        if np.isfinite([*without[:2], found.statistic]).all():
            shifts.append(found.statistic - without[0])
            spreads.append(without[1:][np.isfinite(without[1:])].var())
    level, power = (rejected / scenario.trials_per_batch).tolist()
    return {
        "level": level,
        "power": power,
        "untestable": untestable,
        "shift": float(np.mean(shifts or [0])),
        "variance": float(np.mean(spreads or [0])),
    }


def _mahalanobis(coded: Floats, runs: Runs) -> float:
    """The mean final M over all covariates, on one scale whatever the design's own score."""
    data, size, total = standardize(coded), len(coded), 0.0
    rows = data @ whitening(data)
    for arms in Reference.of(runs).slices():
        counts = arms.sum(axis=1, dtype=np.float64)
        pairs = np.maximum(1, counts * (size - counts))
        total += float((((arms @ rows) ** 2).sum(axis=1) * size * (size - 1) / pairs).sum())
    return total / len(runs.assignments)


def _alike(prognosis: Floats, runs: Runs) -> float:
    """The correlation of prognosis within pairs. One who is left over counts as unmatched."""
    sizes = np.bincount(runs.groups)[runs.groups]
    partners = np.bincount(runs.groups, prognosis)[runs.groups] - prognosis
    return max(0.0, float(np.mean(prognosis * partners * (sizes == 2))))
