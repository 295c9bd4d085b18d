"""The minimization of Pocock and Simon: the arm that leaves the least imbalance has chance q."""

import numpy as np

from rerand.stats.allocation.coding import CodedCohort
from rerand.stats.allocation.in_turn import InTurnMethod, Turn
from rerand.stats.arrays import Floats, Ints


class Minimization(InTurnMethod):
    def levels(self, cohort: CodedCohort) -> Ints:
        return cohort.levels()

    def odds(self, turn: Turn) -> Floats:
        design = turn.design
        # Whole millionths add up exactly, so a tie is a tie on every machine.
        weights = np.rint([1e6 * (covariate.weight or 1) for covariate in design.balanced])
        imbalance = np.einsum("f,sfr->sr", weights, _change_in_range(turn.counts))
        is_lowest = imbalance == imbalance.min(axis=0)

        # One of the lowest, taken at random, has chance q. All other slots share the rest.
        other_chance = (1 - design.q) / (len(imbalance) - 1)
        bonus = (design.q - other_chance) / is_lowest.sum(axis=0)
        chances: Floats = other_chance + bonus * is_lowest
        return chances


def _change_in_range(counts: Ints) -> Ints:
    """How the range of each factor's counts would change, if the subject joined each slot."""
    is_largest = counts == counts.max(axis=0)
    is_smallest = counts == counts.min(axis=0)
    is_alone_smallest = is_smallest & (is_smallest.sum(axis=0, dtype=np.int8) == 1)
    change: Ints = is_largest.astype(np.int8) - is_alone_smallest
    return change
