"""Optimal pairs within each cohort, each split by a fair coin, and perhaps rerandomized."""

import numpy as np
import rustworkx

from rerand.stats.allocation import thresholds
from rerand.stats.allocation.drawing import DrawingMethod
from rerand.stats.allocation.stage import Past, Stage
from rerand.stats.allocation.streams import splitmix
from rerand.stats.allocation.thresholds import Criterion
from rerand.stats.arrays import Floats, Ints


class MatchedPairs(DrawingMethod):
    def criterion(self, stage: Stage, past: Past) -> Criterion:
        if stage.design.balance.rerandomize:
            return thresholds.criterion(stage, past)
        return thresholds.any_draw(stage, past)

    def pair(self, rows: Floats) -> Ints:
        """The least sum of squared distances. In an odd cohort, one subject is left over."""
        firsts, seconds = np.triu_indices(len(rows), 1)
        costs = _costs(rows, firsts, seconds)
        graph: rustworkx.PyGraph[None, int] = rustworkx.PyGraph()
        graph.add_nodes_from([None] * len(rows))
        graph.add_edges_from(zip(firsts.tolist(), seconds.tolist(), costs, strict=True))

        above_all = max(costs, default=0) + 1
        matching = rustworkx.max_weight_matching(
            graph, max_cardinality=True, weight_fn=lambda cost: above_all - cost
        )
        pairs = [sorted(pair) for pair in matching]
        return np.array(pairs, np.int64).reshape(-1, 2)


def _costs(rows: Floats, firsts: Ints, seconds: Ints) -> list[int]:
    """Of each possible pair: a whole number, with a hash in its last bits to break ties.

    So one matching is the best, and any correct solver finds that same one.
    """
    to_later_subjects = [((rows[i + 1 :] - row) ** 2).sum(axis=1) for i, row in enumerate(rows)]
    squares = np.concatenate(to_later_subjects)
    # An irrational offset keeps round numbers away from where the rounding changes.
    rounded = np.floor(squares * 2**16 + 1 / np.pi).astype(np.int64).tolist()
    pair_numbers = ((firsts << 32) | seconds).astype(np.uint64)
    hashes = (splitmix(pair_numbers) >> 24).tolist()
    return [(square << 50) + hashed for square, hashed in zip(rounded, hashes, strict=True)]
