"""The biased coin of Qin et al.: each next pair gets its better order with chance q."""

import numpy as np

from rerand.stats.allocation.fast_path import RevisedFirstDraw
from rerand.stats.allocation.protocol import Acceptance, Decision, DrawLog, FastPath, Method
from rerand.stats.allocation.sampling import draw_candidates
from rerand.stats.allocation.stage import Past, Stage
from rerand.stats.allocation.streams import Stream, random_words, uniform
from rerand.stats.arms import as_arms, as_assignment
from rerand.stats.arrays import Arms, Floats, Ints, Words
from rerand.stats.rules import TIE_TOLERANCE, Reason

_SECOND_DRAW = range(1, 2)


class Pairwise(Method):
    def pair(self, rows: Floats) -> Ints:
        """Neighbours, in submitted order."""
        paired = len(rows) - len(rows) % 2
        return np.arange(paired).reshape(-1, 2)

    def allocate(self, stage: Stage, past: Past, stream: Stream, log: DrawLog) -> Decision:
        first_draw = draw_candidates(stage, past, stream, range(1))
        (arms,) = _toss_coins(stage, past, first_draw, stream.key[None])
        return Decision(arms)

    def reason(self, acceptance: Acceptance) -> Reason:
        return "coin"

    def fast_path(self, stage: Stage, sums: Floats) -> FastPath:
        return _PairwiseFastPath(stage, sums)


class _PairwiseFastPath(RevisedFirstDraw):
    def revise(self, past: Past, first_draws: Arms, keys: Words) -> tuple[Arms, Ints]:
        arms = _toss_coins(self.stage, past, first_draws, keys)
        return arms, np.ones(len(arms), np.int64)


def _toss_coins(stage: Stage, past: Past, first_draws: Arms, keys: Words) -> Arms:
    """The arms of each run.

    The first draw settles ties and any odd subject. The second draw's words are the coins.
    """
    q = stage.design.q
    coins = random_words(keys.T, _SECOND_DRAW)
    in_first_arm = as_assignment(first_draws)
    # The undecided count half in each arm.
    sums = past.first_arm_sums + stage.rows.sum(axis=0) / 2
    for first, second in stage.pairs:
        half_difference = (stage.rows[first] - stage.rows[second]) / 2
        overlap = (sums * half_difference).sum(axis=1)
        tied = np.abs(overlap) <= TIE_TOLERANCE * stage.total
        first_arm_is_better = overlap < 0
        takes_better_order = uniform(next(coins)) < q

        by_coin = first_arm_is_better == takes_better_order
        in_first_arm[:, first] = np.where(tied, in_first_arm[:, first], by_coin)
        in_first_arm[:, second] = 1 - in_first_arm[:, first]
        signs = 2.0 * in_first_arm[:, first, None] - 1
        sums = sums + signs * half_difference
    return as_arms(in_first_arm)
