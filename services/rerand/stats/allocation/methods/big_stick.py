"""The big stick design: a fair draw among the arms that would stay within a bound of each other."""

from rerand.stats.allocation.in_turn import InTurnMethod, Turn
from rerand.stats.arrays import Ints


class BigStick(InTurnMethod):
    def odds(self, turn: Turn) -> Ints:
        counts = turn.counts[:, 0]
        lead = counts - counts.min(axis=0)
        stays_within_bound: Ints = lead < turn.design.max_imbalance
        return stays_within_bound.astype(int)
