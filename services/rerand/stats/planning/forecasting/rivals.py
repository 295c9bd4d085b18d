"""The three designs that most trials use, each run many times at once on the same subjects.

They allocate each subject on arrival, whatever the planned design's cohorts. A subject's chance of
each arm is known at every step, so the share of arms that can be guessed is exact.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from rerand.stats.allocation.coding import CodedCohort, levels_of, standardize
from rerand.stats.arms import as_assignment
from rerand.stats.arrays import Arms, Floats, Ints
from rerand.stats.design import Covariate, Design, Outcome
from rerand.stats.inference.trial_data import stratum_numbers
from rerand.stats.planning.forecasting.population import Population
from rerand.stats.planning.forecasting.scenario import BLOCKS, COMPLETE, MINIMIZATION, Study

COIN = 0.8
"""Minimization's chance of taking the arm that balances best."""
_MOST_SLOTS = 20
"""Blocks and minimization take the nearest ratio whose parts sum to at most this."""
_SPLIT_COVARIATES = 2
_FEWEST_FOR_EACH_SLOPE = 5
"""In each arm, for a statistic that fits slopes within the arms to be worth trying."""


@dataclass(frozen=True)
class Allocations:
    """Many runs of one design on one set of subjects."""

    arms: Arms
    """(runs, subjects): each subject's arm, as an index."""
    guessed: float | None
    """The share of arms that someone who knows the past, the covariates and the method guesses."""
    even_chances: Sequence[float] | None
    """The chance of each arm, if the method gives every subject the same."""
    pairs: Ints | None = None
    """For matched pairs, a number that each subject shares with their partner."""

    @cached_property
    def assignments(self) -> Floats:
        """For two arms: 1 for the first, and 0 for the second."""
        return as_assignment(self.arms).astype(np.float64)


def complete(population: Population, runs: int, random: Generator) -> Allocations:
    """Draw each subject's arm by itself."""
    shares = np.array(population.study.design.shares, float)
    uniforms = random.random((runs, len(population.coded)))
    arms = _drawn(shares[:, None, None], uniforms)
    return Allocations(arms, guessed=float(shares.max()), even_chances=shares.tolist())


def blocks(population: Population, runs: int, random: Generator) -> Allocations:
    """Permuted blocks of twice the smallest size that the ratio allows, within strata."""
    ratio = _simple_ratio(population.study.design)
    block_size = 2 * ratio.sum()
    strata = _block_strata(population)
    arm_numbers = np.arange(len(ratio))[:, None]

    # For each stratum: how many it has had, and each arm's places left in each run's block.
    arrived = np.zeros(strata.max() + 1, int)
    places = np.zeros((len(arrived), len(ratio), runs))

    arms = np.empty((len(strata), runs), np.int8)
    best_chances = np.empty(arms.shape)
    uniforms = random.random(arms.shape)
    for subject, stratum in enumerate(strata):
        position = arrived[stratum] % block_size
        if position == 0:
            places[stratum] = 2 * ratio[:, None]
        arms[subject] = _drawn(places[stratum], uniforms[subject] * (block_size - position))
        best_chances[subject] = places[stratum].max(axis=0) / (block_size - position)
        places[stratum] -= arm_numbers == arms[subject]
        arrived[stratum] += 1
    return _allocations(arms, best_chances, ratio)


def minimization(population: Population, runs: int, random: Generator) -> Allocations:
    """Pocock and Simon's, with the variance of its counts as each level's imbalance.

    Unequal arms are made of equal slots, so that every subject has the stated chance.
    """
    ratio = _simple_ratio(population.study.design)
    arm_of_slot = np.repeat(np.arange(len(ratio)), ratio)
    is_slot_of_arm = np.equal(arm_of_slot, np.arange(len(ratio))[:, None]).astype(np.float64)
    levels = _minimization_levels(population)
    counts = np.zeros((len(arm_of_slot), levels.max() + 1, runs), np.int32)
    slot_numbers = np.arange(len(arm_of_slot))[:, None]

    arms = np.empty((len(levels), runs), np.int8)
    best_chances = np.empty(arms.shape)
    for subject, own_levels in enumerate(levels):
        own_counts = counts[:, own_levels]
        slot_chances = _slot_chances(own_counts)
        taken = _drawn(slot_chances, random.random(runs))
        counts[:, own_levels] = own_counts + (slot_numbers == taken)[:, None]
        arms[subject] = arm_of_slot[taken]
        best_chances[subject] = (is_slot_of_arm @ slot_chances).max(axis=0)
    return _allocations(arms, best_chances, ratio)


RIVALS: dict[str, Callable[[Population, int, Generator], Allocations]] = {
    COMPLETE: complete,
    BLOCKS: blocks,
    MINIMIZATION: minimization,
}


def rival_analyses(study: Study) -> tuple[Outcome, ...]:
    """The outcome as a rival may analyse it. The best is chosen on trials kept for that.

    A rival adjusts for every covariate, or for just those that the planned analysis does.
    """
    design = study.design
    outcome = design.outcomes[0]
    statistics = ["shrunk-ancova", "ancova"]
    if outcome.time:
        statistics = ["cox"]
        smaller_arm = min(design.shares) * study.subjects
        if smaller_arm >= _FEWEST_FOR_EACH_SLOPE * len(design.columns):
            statistics.append("adjusted-log-rank")
    elif outcome.type == "binary" and not design.clusters and not study.analysis.margin:
        statistics = ["logistic", "shrunk-ancova"]

    plain = outcome.model_copy(update={"weighting": None, "adjust_for": None})
    analyses = [plain.model_copy(update={"statistic": statistic}) for statistic in statistics]
    if outcome.adjust_for is not None:
        analyses.append(analyses[0].model_copy(update={"adjust_for": outcome.adjust_for}))
    return tuple(analyses)


def _drawn(odds: Floats, targets: Floats) -> Arms:
    """The first index along the first axis at which the running sum of the odds passes a target."""
    upper_edges = odds.cumsum(axis=0)[:-1]
    drawn: Arms = (targets >= upper_edges).sum(axis=0, dtype=np.int8)
    return drawn


def _allocations(arms: Arms, best_chances: Floats, ratio: Ints) -> Allocations:
    """The first two have a row for each subject. The best guess is the likeliest arm."""
    even_chances = (ratio / ratio.sum()).tolist()
    return Allocations(np.ascontiguousarray(arms.T), float(best_chances.mean()), even_chances)


def _simple_ratio(design: Design) -> Ints:
    """The design's ratio, or the nearest one whose whole parts sum to at most `_MOST_SLOTS`."""
    if sum(design.ratio) <= _MOST_SLOTS:
        return np.array(design.ratio)
    shares = np.array(design.shares, float)
    totals = np.arange(len(shares), _MOST_SLOTS + 1)
    ratios = np.maximum(1, np.rint(np.outer(totals, shares))).astype(np.int64)
    ratios = ratios[ratios.sum(axis=1) <= _MOST_SLOTS]
    errors = np.abs(ratios / ratios.sum(axis=1, keepdims=True) - shares).max(axis=1)
    nearest: Ints = ratios[errors.argmin()]
    return nearest


def _slot_chances(own_counts: Ints) -> Floats:
    """(slots, runs), from the counts at the subject's own levels: (slots, covariates, runs)."""
    slots = len(own_counts)
    # The variance of the slots' counts grows least where the subject meets the fewest like them.
    alike = own_counts.sum(axis=1)
    is_best = alike == alike.min(axis=0)
    other_chance = (1 - COIN) / (slots - 1)
    chances: Floats = other_chance + is_best * ((COIN - other_chance) / is_best.sum(axis=0))
    return chances


def _block_strata(population: Population) -> Ints:
    """The design's strata, or else median splits of the two most prognostic covariates."""
    design = population.study.design
    if design.balance.strata:
        return stratum_numbers(CodedCohort(design, population.coded))

    standardized = standardize(population.coded)
    contributions = []
    for covariate in design.balanced:
        columns = design.column_indices([covariate])
        contributions.append(standardized[:, columns] @ population.slopes[columns])
    contributions.sort(key=lambda contribution: -round(float(contribution @ contribution), 9))

    strata = np.zeros(len(standardized), np.int64)
    for contribution in contributions[:_SPLIT_COVARIATES]:
        strata = 2 * strata + _in_upper_half(contribution)
    return strata


def _in_upper_half(values: Floats) -> np.ndarray:
    """Those at the median itself go to whichever side makes the halves more equal."""
    median = np.median(values)
    splits = (values > median, values >= median)
    return min(splits, key=lambda upper: abs(upper.mean() - 0.5))


def _minimization_levels(population: Population) -> Ints:
    """(subjects, covariates): each subject's levels, numbered through all the covariates."""
    design = population.study.design
    by_covariate = []
    first_number = 0
    for covariate in design.balanced_or_stratified:
        coded = population.coded[:, design.column_indices([covariate])]
        _, numbers = np.unique(_levels(covariate, coded), return_inverse=True)
        by_covariate.append(first_number + numbers)
        first_number += numbers.max() + 1
    if not by_covariate:
        return np.zeros((len(population.coded), 1), np.int64)
    return np.column_stack(by_covariate)


def _levels(covariate: Covariate, coded: Floats) -> Ints:
    """A continuous covariate with no cuts is cut at its tertiles."""
    known = coded[~np.isnan(coded)]
    if covariate.levels or covariate.cuts or not len(known):
        return levels_of(covariate, coded)

    # Each cut leaves some values on both sides, even in a column with many ties.
    tertiles = np.quantile(known, [1 / 3, 2 / 3], method="lower")
    cuts = np.minimum(np.nextafter(tertiles, np.inf), known.max())
    on_coded_scale = covariate.model_copy(update={"cuts": tuple(cuts), "transform": None})
    return levels_of(on_coded_scale, coded)
