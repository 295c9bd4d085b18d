"""The distance M between two arms, in plain NumPy (docs/algorithm.md §2)."""

import numpy as np

from rerand.stats.allocation.stage import Past, Stage
from rerand.stats.arms import as_assignment
from rerand.stats.arrays import Arms, Floats


def measure(stage: Stage, past: Past, candidates: Arms, weights: Floats | None = None) -> Floats:
    """Each candidate's distance: N/(N_T·N_C) times the first arm's squared sum of rows.

    Where the rows make several scores, it is the largest of them, each times its weight.
    """
    in_first_arm = as_assignment(candidates)
    squares = (past.sums + in_first_arm @ stage.rows) ** 2
    blocks = np.split(squares, stage.edges[1:-1], axis=1)
    scores = np.stack([block.sum(axis=1) for block in blocks], axis=1)
    if weights is not None:
        scores = scores * weights

    treated = past.treated + in_first_arm.sum(axis=1)
    product_of_sizes = treated * (stage.total - treated)
    scale = stage.total / np.maximum(product_of_sizes, 1)
    return np.where(product_of_sizes > 0, scale * scores.max(axis=1), 0.0)
