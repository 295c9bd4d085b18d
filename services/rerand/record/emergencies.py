"""What emergency unblindings add up to. The service and `rerand verify` judge them alike."""

import itertools
import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction

from rerand.stats.design import Design

MANY = 5
MANY_SHARE = Fraction(1, 20)


def is_many(unblinded: int, enrolled: int) -> bool:
    """Whether a member who has seen this many arms can no longer be called blind."""
    return unblinded >= MANY and unblinded >= MANY_SHARE * enrolled


def given_away_under(
    design: Design, arms: Mapping[str, int], known: Collection[str]
) -> tuple[list[str], list[str]]:
    """As `given_away`, if the design's method holds each group's counts.

    Otherwise nobody is named. What follows then depends on a concealed key, such as a block's size.
    """
    if not design.method.keeps_counts:
        return [], []
    return given_away(arms, known, design.shares)


def given_away(
    arms: Mapping[str, int], known: Collection[str], shares: Sequence[Fraction]
) -> tuple[list[str], list[str]]:
    """The subjects of one group whose arms follow from the known ones and the group's counts.

    `arms` has each subject's arm by their id, and `shares` has each arm's. Two lists are
    returned. The first holds whatever the known arms are, so anyone may see it. The second depends
    on them: that two of four give away the rest shows that those two share an arm.
    """
    hidden = [subject for subject in arms if subject not in known]
    possible_counts = _possible_counts(len(arms), shares)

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


def _possible_counts(size: int, shares: Sequence[Fraction]) -> list[tuple[int, ...]]:
    """The ways to divide a group so that each arm has its share, rounded either way."""
    roundings = [{math.floor(share * size), math.ceil(share * size)} for share in shares]
    return [counts for counts in itertools.product(*roundings) if sum(counts) == size]
