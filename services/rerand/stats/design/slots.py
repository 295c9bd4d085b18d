"""The slots that a method allocates to, and the arms that they merge into."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache


@dataclass(frozen=True)
class Slots:
    """A slot keeps its index for the whole trial, also when its arm is closed."""

    arms: tuple[int, ...]
    """The arm of each slot."""
    open: tuple[int, ...]
    """The indices of the slots that still take subjects."""
    shares: tuple[Fraction, ...]
    """Each slot's share of the next subjects."""


@lru_cache(maxsize=128)
def slots_of(ratio: tuple[int, ...], open_arms: tuple[int, ...], *, merged: bool) -> Slots:
    """Either an equal slot for each unit of the ratio, or else one slot for each arm."""
    arms: list[int] = []
    weights: list[int] = []
    for arm, units in enumerate(ratio):
        own_weights = [1] * units if merged else [units]
        arms += [arm] * len(own_weights)
        weights += own_weights
    open_slots = tuple(slot for slot, arm in enumerate(arms) if arm in open_arms)
    return Slots(tuple(arms), open_slots, shares_among(open_slots, weights))


def shares_among(kept: Sequence[int], weights: Sequence[int]) -> tuple[Fraction, ...]:
    """The shares that these weights give, when only those with these indices take subjects."""
    total = sum(weights[index] for index in kept)
    shares = [Fraction(0)] * len(weights)
    for index in kept:
        shares[index] = Fraction(weights[index], total)
    return tuple(shares)
