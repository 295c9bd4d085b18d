"""The biased coin of Qin et al.: each next pair gets its better order with chance q."""

import numpy as np

from rerand.stats.allocation import plain
from rerand.stats.allocation.methods import Paired
from rerand.stats.allocation.stage import Past, Stage
from rerand.stats.arrays import Arms, Floats, Ints, Words
from rerand.stats.rules import TIE_TOLERANCE, Reason


class Pairwise(Paired):
    words = "the pairwise biased coin of Qin et al."
    options = ("q",)
    revises_first_draw = True

    def pair(self, rows: Floats) -> Ints:
        return np.arange(len(rows) // 2 * 2).reshape(-1, 2)

    def reason(self, distance: float, threshold: float) -> Reason:
        return "coin"

    def walk(self, stage: Stage, past: Past, start: Arms, keys: Words | None) -> list[Arms]:
        return [start if keys is None else self.finish(stage, past, start[None], keys)[0][0]]

    def finish(self, stage: Stage, past: Past, starts: Arms, keys: Words) -> tuple[Arms, Ints]:
        """The first draw settles ties and any odd subject. The second's words are the coins."""
        arms, coins = starts.copy(), plain.stream(keys.T, range(1, 2))
        lean = past.sums + stage.rows.sum(axis=0) / 2  # the undecided count half in each arm
        for first, second in stage.pairs:
            step = (stage.rows[first] - stage.rows[second]) / 2
            pull = (lean * step).sum(axis=1)
            follows = plain.uniform(next(coins)) < (
                stage.design.balance.q or stage.design.defaults.q
            )
            tied = np.abs(pull) <= TIE_TOLERANCE * stage.total
            arms[:, first] = np.where(tied, arms[:, first], (pull < 0) == follows)
            arms[:, second] = 1 - arms[:, first]
            lean = lean + (2.0 * arms[:, first, None] - 1) * step
        return arms, np.ones(len(arms), np.int64)


CHOICE = Pairwise()
