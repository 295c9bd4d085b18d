"""Lists and numbers as a protocol writes them."""

from collections.abc import Sequence

from rerand.stats.design import Design

_MOST_LISTED = 12
"""For more cohorts than this, a sentence gives only their range."""


def units(design: Design) -> str:
    return "clusters" if design.clusters else "subjects"


def numbers(values: Sequence[int]) -> str:
    """One number if they are all equal, and else a list or a range."""
    if len(set(values)) == 1:
        return f"{values[0]:,}"
    if len(values) > _MOST_LISTED:
        return f"{min(values):,} to {max(values):,}"
    return joined([f"{value:,}" for value in values])


def joined(words: Sequence[str], last: str = "and") -> str:
    if len(words) == 1:
        return words[0]
    return f"{', '.join(words[:-1])} {last} {words[-1]}"
