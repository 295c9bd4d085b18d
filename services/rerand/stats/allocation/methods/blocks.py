"""Permuted blocks: each subject takes one of the places that are left in their stratum's block."""

import numpy as np

from rerand.stats.allocation.in_turn import InTurnMethod, Turn
from rerand.stats.allocation.streams import random_words, uniform
from rerand.stats.arrays import Ints, Words
from rerand.stats.design import Design


class PermutedBlocks(InTurnMethod):
    def slots(self, design: Design) -> Ints:
        """A block holds the ratio itself, so each arm is one slot."""
        return np.arange(len(design.arms))

    def odds(self, turn: Turn) -> Ints:
        counts = turn.counts[:, 0]
        ratio = np.array(turn.design.ratio)
        block_end = _block_end(turn, enrolled=int(counts[:, 0].sum()))
        counts_at_block_end = np.outer(ratio, block_end // ratio.sum())
        places_left: Ints = counts_at_block_end - counts
        return places_left


def _block_end(turn: Turn, enrolled: int) -> Ints:
    """In each run, how many the stratum will hold once the next subject's block is full.

    That is never stored, so a run that goes on from a saved state draws all its sizes again.
    """
    blocks_begun, block_end = turn.memory.secret_table(f"blocks of stratum {turn.stratum}", 2)
    largest = max(turn.design.block_sizes)
    while (runs := np.flatnonzero(block_end <= enrolled)).size:
        # Each of these runs needs at least this many more blocks.
        more = 1 + (enrolled - block_end[runs].max()) // largest
        numbers = blocks_begun[runs] + np.arange(more)[:, None]
        block_end[runs] += _sizes(turn, turn.trial_keys[runs], numbers).sum(axis=0)
        blocks_begun[runs] += more
    ends: Ints = block_end
    return ends


def _sizes(turn: Turn, trial_keys: Words, numbers: Ints) -> Ints:
    """The sizes of the stratum's blocks with these numbers, which have a column for each key."""
    sizes = np.array(turn.design.block_sizes)
    words = next(random_words(trial_keys.T, numbers, group=turn.stratum))
    places = (uniform(words) * len(sizes)).astype(int)
    return sizes.take(places)
