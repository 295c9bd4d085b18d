"""What emergency unblindings add up to. The service and `rerand verify` judge them alike."""

import math
from collections.abc import Collection, Mapping
from fractions import Fraction

from rerand.stats.arms import FIRST_ARM

MANY = 5
MANY_SHARE = Fraction(1, 20)


def is_many(unblinded: int, enrolled: int) -> bool:
    """Whether a member who has seen this many arms can no longer be called blind."""
    return unblinded >= MANY and unblinded >= MANY_SHARE * enrolled


def given_away(
    arms: Mapping[str, int], known: Collection[str], share: Fraction
) -> tuple[list[str], list[str]]:
    """Whose arms follow from the known ones and the group's counts.

    The first list holds whatever the known arms are, so anyone may see it. The second depends on
    them: that two of four give away the rest shows that those two share an arm.
    """
    hidden = [label for label in arms if label not in known]
    counts = {math.floor(share * len(arms)), math.ceil(share * len(arms))}
    seen = sum(arms[label] == FIRST_ARM for label in known)
    possible = {count - seen for count in counts if 0 <= count - seen <= len(hidden)}
    return (
        hidden if len(hidden) == len(counts) == 1 else [],
        hidden if possible in ({0}, {len(hidden)}) else [],
    )
