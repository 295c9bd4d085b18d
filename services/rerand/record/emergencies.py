"""What emergency unblindings add up to. The service and `rerand verify` judge them alike."""

import itertools
import math
from collections import Counter
from collections.abc import Collection, Mapping
from fractions import Fraction

from rerand.stats.design import Design

Counts = tuple[int, ...]
"""How many subjects each arm has."""

MANY = 5
MANY_SHARE = Fraction(1, 20)


def is_many(unblinded: int, enrolled: int) -> bool:
    """Whether a member who has seen this many arms can no longer be called blind."""
    return unblinded >= MANY and unblinded >= MANY_SHARE * enrolled


def given_away_under(
    design: Design, arms: Mapping[str, int], known: Collection[str]
) -> tuple[list[str], list[str]]:
    """As `_given_away`, if the design's method holds each group's counts.

    `design` is the version of the group's cohort. Under other methods nobody is named, since what
    follows depends on a concealed key, such as a block's size.
    """
    if not design.method.keeps_counts:
        return [], []
    return _given_away(arms, known, _possible_counts(len(arms), design))


def _given_away(
    arms: Mapping[str, int], known: Collection[str], possible_counts: Collection[Counts]
) -> tuple[list[str], list[str]]:
    """The subjects of one group whose arms follow from the known ones and the group's counts.

    `arms` has each subject's arm by their id. Two lists are returned. The first holds whatever the
    known arms are, so anyone may see it. The second depends on them: that two of four give away the
    rest shows that those two share an arm.
    """
    hidden = [subject for subject in arms if subject not in known]

    whatever_the_arms = []
    if len(hidden) == 1 and len(possible_counts) == 1:
        whatever_the_arms = hidden

    known_counts = Counter(arms[subject] for subject in known)
    arms_with_room = set()
    for counts in possible_counts:
        places_left = [count - known_counts[arm] for arm, count in enumerate(counts)]
        if min(places_left) >= 0:
            arms_with_room |= {arm for arm, places in enumerate(places_left) if places}
    given_the_arms = []
    if len(arms_with_room) == 1:
        given_the_arms = hidden

    return whatever_the_arms, given_the_arms


def _possible_counts(size: int, design: Design) -> set[Counts]:
    """The arms' counts in a group where each slot has its share, rounded either way."""
    roundings = [
        {math.floor(share * size), math.ceil(share * size)} for share in design.slot_shares
    ]
    possible = set()
    for slot_counts in itertools.product(*roundings):
        if sum(slot_counts) != size:
            continue
        arm_counts = [0] * len(design.arms)
        for arm, count in zip(design.slots, slot_counts, strict=True):
            arm_counts[arm] += count
        possible.add(tuple(arm_counts))
    return possible
