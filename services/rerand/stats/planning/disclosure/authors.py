"""Warnings that depend on a design's concealed keys.

Even their absence tells something of those keys. So they may only answer a caller who has just
supplied the design, and are never stored or shown with a trial.
"""

from rerand.stats.design import Design

_SMALL_BLOCK = 4
"""At 1:1, a block-mate's arm is guessed 67% of the time in a block of 4, and 60% in one of 6."""
_TIGHT_BOUND = 2
"""At 1:1, the next arm is guessed 62.5% of the time with a bound of 2, and 58% with one of 3."""


def author_warnings(design: Design) -> list[str]:
    """Warn the author of a blinded trial whose method ties a few arms closely together."""
    if not design.blinded:
        return []
    if "block_sizes" in design.method.options:
        return _about_blocks(design)
    if "max_imbalance" in design.method.options and design.max_imbalance <= _TIGHT_BOUND:
        return [
            "With so tight a bound, one emergency unblinding would tell much about the arms next "
            f"to it. To protect the blind, set balance.max_imbalance to {_TIGHT_BOUND + 1} or more."
        ]
    return []


def _about_blocks(design: Design) -> list[str]:
    smallest_possible = sum(design.ratio)
    largest_small = max(_SMALL_BLOCK, smallest_possible)
    if min(design.block_sizes) > largest_small:
        return []
    return [
        "With small blocks, one emergency unblinding would tell much about the other arms in its "
        f"block. To protect the blind, keep all balance.block_sizes above {largest_small:,}."
    ]
