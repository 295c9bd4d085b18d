"""The distance M among the open slots, in plain NumPy (docs/algorithm.md §2).

With S_j the sum of the rows of slot j's N_j subjects, M = Σ_j ‖S_j‖²/N_j − ‖Σ_j S_j‖²/Σ_j N_j. That
is also a sum of distances between two groups: each slot but the last, against the slots after it.
All the rows add up to zero, so that form needs no sum for the last slot. With two arms it is the
kernel's N/(N_T·N_C)·‖S_T‖², operation for operation.
"""

import numpy as np

from rerand.stats.allocation.stage import Past, Stage
from rerand.stats.arrays import Arms, Floats, Ints


def measure(stage: Stage, past: Past, candidates: Arms, weights: Floats | None = None) -> Floats:
    """Each candidate's distance. `past` has one row, or one for each candidate.

    Where the rows make several scores, it is the largest of them, each times its weight.
    """
    scores = np.zeros((len(candidates), stage.scores))
    remaining = np.full(len(candidates), stage.total)  # the subjects of this slot and later ones
    earlier_sums: list[Floats] = []

    # Closed slots come first, which sets their subjects aside. The last slot is never closed.
    open_slots = stage.design.open_slots
    closed_slots = [slot for slot in range(open_slots[-1]) if slot not in open_slots]
    for slot in (*closed_slots, *open_slots[:-1]):
        in_slot = np.equal(candidates, slot).astype(np.int8)
        size = past.slot_sizes[:, slot] + in_slot.sum(axis=1)
        slot_sum = past.slot_sums[:, slot] + in_slot @ stage.rows

        if slot in open_slots:
            # How far the slot's sum is from its share of the remaining subjects' sum.
            excess = slot_sum
            if earlier_sums:
                remaining_sum = -np.sum(earlier_sums, axis=0)
                share = size / np.maximum(remaining, 1)
                excess = slot_sum - share[:, None] * remaining_sum

            squared_lengths = _squared_lengths(stage, excess)
            if weights is not None:
                squared_lengths = squared_lengths * weights
            scores += _scale(size, remaining)[:, None] * squared_lengths

        remaining -= size
        earlier_sums.append(slot_sum)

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
