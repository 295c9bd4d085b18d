"""The periods of a trial's enrollment. A new one begins whenever an arm closes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from rerand.stats.design.keys import DesignKeys


@dataclass(frozen=True)
class Period:
    """Consecutive subjects who were all promised the same chances."""

    start: int
    """How many subjects came before."""
    stop: int
    chances: tuple[Fraction, ...]
    """One for each arm. A closed arm's is 0."""

    @property
    def subjects(self) -> slice:
        return slice(self.start, self.stop)

    def is_open(self, arm: int) -> bool:
        return self.chances[arm] > 0


def periods_of(designs: Sequence[DesignKeys], sizes: Sequence[int]) -> list[Period]:
    """From each cohort's size, and the version of the design under which it was enrolled."""
    periods: list[Period] = []
    enrolled = 0
    previous = None
    for design, size in zip(designs, sizes, strict=True):
        if previous is None or design.open_arms != previous.open_arms:
            periods.append(Period(enrolled, enrolled, design.chances))
        enrolled += size
        periods[-1] = replace(periods[-1], stop=enrolled)
        previous = design
    return periods


def one_period(design: DesignKeys, subjects: int) -> list[Period]:
    """The periods of a trial in which no arm closed along the way."""
    return periods_of([design], [subjects])
