"""Permuted blocks: each subject takes one of the places that are left in their stratum's block."""

import numpy as np

from rerand.stats.allocation.in_turn import InTurnMethod, Turn
from rerand.stats.allocation.streams import random_words, uniform
from rerand.stats.arrays import Ints, Words


class PermutedBlocks(InTurnMethod):
    """A block holds the ratio, so each arm is one slot. A closed arm's places are skipped."""

    def odds(self, turn: Turn) -> Ints:
        design = turn.design
        counts = turn.counts[:, 0]
        smallest_block = sum(design.ratio)
        open_ratio = np.take(design.ratio, design.open_arms)

        times_ratio_filled = counts.sum(axis=0) // open_ratio.sum()
        block_end = _block_end(turn, passed=times_ratio_filled * smallest_block)
        counts_at_block_end = np.outer(open_ratio, block_end // smallest_block)
        places_left: Ints = counts_at_block_end - counts
        return places_left


def _block_end(turn: Turn, passed: Ints) -> Ints:
    """In each run, where the first block ends that reaches beyond this many places.

    That is never stored, so a run that goes on from a saved state draws all its sizes again.
    """
    blocks_begun, block_end = turn.memory.secret_table(f"blocks of stratum {turn.stratum}", 2)
    largest = max(turn.design.block_sizes)
    while (runs := np.flatnonzero(block_end <= passed)).size:
        # Each of these runs needs at least this many more blocks.
        more = 1 + (passed[runs] - block_end[runs]).min() // largest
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
