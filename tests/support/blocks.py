"""Permuted blocks within strata: a toy method that takes one subject at a time, with a memory.

It shows that the protocol suits such a method. The product does not offer it: its memory holds
the rest of each block, which a real method must derive again from the stream instead.
"""

import numpy as np

from rerand.stats.allocation.protocol import Decision, Method
from rerand.stats.design.methods import MethodFacts

FACTS = MethodFacts(
    code="tests.support.blocks:PermutedBlocks",
    words="permuted blocks",
    balances=False,
    keeps_counts=False,
    takes_unequal_arms=False,
)

BLOCK_SIZES = (2, 4)


class PermutedBlocks(Method):
    def allocate(self, stage, past, stream, log):
        uniforms = stream.uniforms()
        # For each stratum, the places that are left in its current block.
        blocks = past.memory or {}
        arms = []
        for stratum in stage.strata.tolist():
            places = blocks.setdefault(str(stratum), [])
            if not places:
                size = BLOCK_SIZES[int(next(uniforms) * len(BLOCK_SIZES))]
                places += [0, 1] * (size // 2)
            arms.append(places.pop(int(next(uniforms) * len(places))))
        details = {"strata_so_far": len(blocks)}
        return Decision(np.array(arms), memory=blocks, details=details)
