"""The distance M among the arms, in plain NumPy (docs/algorithm.md §2).

With S_j the sum of the rows of arm j's N_j subjects, M = Σ_j ‖S_j‖²/N_j. All the rows add up to
zero, so M is also a sum of distances between two groups: each arm but the last, against the arms
after it. That form needs no sum for the last arm, and with two arms it is the kernel's
N/(N_T·N_C)·‖S_T‖², operation for operation.
"""

import numpy as np

from rerand.stats.allocation.stage import Past, Stage
from rerand.stats.arrays import Arms, Floats, Ints


def measure(stage: Stage, past: Past, candidates: Arms, weights: Floats | None = None) -> Floats:
    """Each candidate's distance. `past` has one row, or one for each candidate.

    Where the rows make several scores, it is the largest of them, each times its weight.
    """
    scores = np.zeros((len(candidates), stage.scores))
    remaining = np.full(len(candidates), stage.total)  # the subjects of this arm and the later ones
    earlier_sums: list[Floats] = []

    for arm in range(len(stage.design.arms) - 1):
        in_arm = np.equal(candidates, arm).astype(np.int8)
        arm_size = past.arm_sizes[:, arm] + in_arm.sum(axis=1)
        arm_sum = past.arm_sums[:, arm] + in_arm @ stage.rows

        # How far the arm's sum is from its share of the remaining subjects' sum.
        excess = arm_sum
        if earlier_sums:
            remaining_sum = -np.sum(earlier_sums, axis=0)
            share = arm_size / np.maximum(remaining, 1)
            excess = arm_sum - share[:, None] * remaining_sum

        squared_lengths = _squared_lengths(stage, excess)
        if weights is not None:
            squared_lengths = squared_lengths * weights
        scores += _scale(arm_size, remaining)[:, None] * squared_lengths

        remaining -= arm_size
        earlier_sums.append(arm_sum)

    distances: Floats = scores.max(axis=1)
    return distances


def _squared_lengths(stage: Stage, sums: Floats) -> Floats:
    """(candidates, scores): the squared length of each score's columns."""
    blocks = np.split(sums**2, stage.edges[1:-1], axis=1)
    return np.stack([block.sum(axis=1) for block in blocks], axis=1)


def _scale(size: Ints, total: Ints) -> Floats:
    """N/(n·(N − n)) for n subjects against the rest of N, or 0 if either group is empty."""
    product = size * (total - size)
    return np.where(product > 0, total / np.maximum(product, 1), 0.0)
