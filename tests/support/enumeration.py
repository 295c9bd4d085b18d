"""The exact distribution of a small trial's allocations, for a method that draws candidates.

It lists every candidate of every history. The count rule and the distance are written out from
docs/algorithm.md, and only the thresholds, budgets and caps are the product's.
"""

import itertools
import math
from collections import Counter

import numpy as np

from rerand.stats.allocation.algorithms import ALGORITHMS
from rerand.stats.allocation.protocol import method_of


def law_of_slots(cohorts):
    """The chance of each allocation of all the subjects to slots."""
    stages = ALGORITHMS[1].new_stages()
    law = {((), 0.0): 1.0}
    features = []
    strata = []
    for cohort in cohorts:
        stage = stages.next(cohort)
        earlier = (np.array(features), np.array(strata, int))
        features += stage.features.tolist()
        strata += stage.strata.tolist()
        rows = np.einsum("if,ifc->ic", features, stage.projection[strata])

        after = Counter()
        for (history, previous), weight in law.items():
            past = _past(stage, history, previous, *earlier)
            criterion = method_of(stage.design).criterion(stage, past)
            candidates = _candidates(stage, history, strata)
            wholes = [history + candidate for candidate in candidates]
            distances = np.array([_distance(stage, rows, whole, criterion) for whole in wholes])
            offered = np.array(list(candidates.values()))
            taken = _accepted(offered, distances, criterion.thresholds[0], stage.allowance.cap)
            for whole, distance, chance in zip(wholes, distances, taken, strict=True):
                if chance > 0:
                    after[whole, distance] += weight * chance
        law = after
    return {slots: weight for (slots, _), weight in law.items()}


def chances_of_arms(cohorts):
    """(subjects, arms)"""
    design = cohorts[0].design
    law = law_of_slots(cohorts)
    arms = np.take(design.slots, list(law))
    return np.einsum("a,aij->ij", list(law.values()), np.eye(len(design.arms))[arms])


def _past(stage, history, previous, features, strata):
    strata_count, width, _ = stage.projection.shape
    sums = np.zeros((1, len(stage.design.slots), strata_count, width))
    for slot, stratum, own in zip(history, strata, features, strict=True):
        sums[0, slot, stratum] += own
    sums = sums[:, :-1]
    projected = np.einsum("rasf,sfc->rac", sums, stage.projection)
    return stage.past(sums, projected, np.array([previous]))


def _candidates(stage, history, strata):
    """The chance that one draw is each candidate."""
    design = stage.design
    by_group = []
    for group, stratum in zip(stage.groups, stage.group_strata, strict=True):
        earlier = Counter(
            slot for slot, own in zip(history, strata, strict=False) if own == stratum
        )
        by_group.append(_of_group(len(group), design.slot_shares, earlier).items())

    order = np.argsort(np.concatenate(stage.groups))
    candidates = {}
    for parts in itertools.product(*by_group):
        in_group_order = [slot for slots, _ in parts for slot in slots]
        candidate = tuple(in_group_order[place] for place in order)
        candidates[candidate] = math.prod(chance for _, chance in parts)
    return candidates


def _of_group(size, shares, earlier):
    open_slots = [slot for slot, share in enumerate(shares) if share]
    enrolled = sum(earlier[slot] for slot in open_slots)
    weights = {}
    for slots in itertools.product(open_slots, repeat=size):
        counts = [slots.count(slot) for slot in open_slots]
        weight = math.prod(map(math.factorial, counts))  # uniform, given the counts
        for slot, count in zip(open_slots, counts, strict=True):
            whole, fraction = divmod(shares[slot] * size, 1)
            if count == whole + 1:
                weight *= float(fraction) * 3 ** float(shares[slot] * enrolled - earlier[slot])
            elif count != whole:
                weight = 0
        if weight:
            weights[slots] = weight
    total = sum(weights.values())
    return {slots: weight / total for slots, weight in weights.items()}


def _distance(stage, rows, slots, criterion):
    slots = np.array(slots)
    is_open = np.isin(slots, stage.design.open_slots)
    centre = rows[is_open].mean(axis=0)
    squares = np.zeros(stage.rank)
    for slot in np.unique(slots[is_open]):
        own = rows[slots == slot]
        squares += len(own) * (own.mean(axis=0) - centre) ** 2
    scores = [squares[start:stop].sum() for start, stop in itertools.pairwise(stage.edges)]
    return max(scores * criterion.weights[0])


def _accepted(offered, distances, threshold, cap):
    """The chance that each candidate is the first below the threshold, or the best at the cap."""
    acceptable = distances < threshold
    accepted = np.zeros(len(offered))
    if acceptable.any():
        some_draw_is = 1 - offered[~acceptable].sum() ** cap
        accepted[acceptable] = some_draw_is * offered[acceptable] / offered[acceptable].sum()
    for index in np.flatnonzero(~acceptable):
        tied = np.abs(distances - distances[index]) < 1e-9
        worse = offered[(distances > distances[index]) & ~tied].sum()
        is_best = (worse + offered[tied].sum()) ** cap - worse**cap
        accepted[index] = is_best * offered[index] / offered[tied].sum()
    return accepted
