"""Uniform candidates for more than two slots, in plain NumPy (docs/algorithm.md §7)."""

from itertools import islice

import numpy as np

from rerand.stats.allocation.counts import count_chances
from rerand.stats.allocation.stage import Past, Stage
from rerand.stats.allocation.streams import Stream, uniform
from rerand.stats.arrays import Arms


def draw_slots(stage: Stage, past: Past, stream: Stream, draws: range) -> Arms:
    """The slots of these draws. Each is uniform over all allocations that have its counts."""
    slots = np.empty((len(draws), stage.size), np.int8)
    for number, group in enumerate(stage.groups):
        words = stream.words(draws, number)
        (chances,) = count_chances(stage, past, number)
        chosen = np.searchsorted(chances.cumsum()[:-1], uniform(next(words)), side="right")
        ends = stage.counts[number][chosen].cumsum(axis=1)

        order_words = np.column_stack(list(islice(words, len(group))))
        ranks = order_words.argsort(axis=1, kind="stable").argsort(axis=1)
        slots[:, group] = (ranks[:, :, None] >= ends[:, None, :]).sum(axis=2)
    return slots
