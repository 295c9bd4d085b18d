"""Optimal pairs within each cohort, each split by a fair coin, and perhaps rerandomized."""

import numpy as np
import rustworkx

from rerand.stats.allocation.methods import Paired
from rerand.stats.allocation.plain import splitmix
from rerand.stats.arrays import Floats, Ints
from rerand.stats.design import Design


class MatchedPairs(Paired):
    words = "optimal matched pairs, each split at random"
    options = ("rerandomize",)
    matched = True
    largest_cohort = 600

    def has_threshold(self, design: Design) -> bool:
        return bool(design.balance.rerandomize)

    def pair(self, rows: Floats) -> Ints:
        """The least sum of squared distances. In an odd cohort, one subject is left over.

        Costs are whole numbers with a hash in their last bits. So one matching is the best, and
        any correct solver finds that same one.
        """
        first, second = np.triu_indices(len(rows), 1)
        squares = np.concatenate(
            [((rows[i + 1 :] - row) ** 2).sum(axis=1) for i, row in enumerate(rows)]
        )
        coarse = np.floor(squares * 2**16 + 1 / np.pi).astype(np.int64).tolist()
        fine = (splitmix((first << 32 | second).astype(np.uint64)) >> 24).tolist()
        costs = [(whole << 50) + part for whole, part in zip(coarse, fine, strict=True)]
        top = max(costs, default=0) + 1
        graph: rustworkx.PyGraph[None, int] = rustworkx.PyGraph()
        graph.add_nodes_from([None] * len(rows))
        graph.add_edges_from(zip(first.tolist(), second.tolist(), costs, strict=True))
        matching = rustworkx.max_weight_matching(graph, True, lambda cost: top - cost)
        return np.array([sorted(pair) for pair in matching], np.int64).reshape(-1, 2)


CHOICE = MatchedPairs()
