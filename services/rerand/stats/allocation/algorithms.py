"""The numbered algorithms: each is one way from a seed to assignments.

A trial stores the number that it was created with, and that number chooses its code for good. A
change that would give any released design other assignments needs a new entry in `ALGORITHMS`,
which replaces only the parts that differ. New trials take the highest number.
"""

from collections.abc import Callable
from dataclasses import dataclass

from rerand.errors import SetupError
from rerand.stats import rules
from rerand.stats.allocation.protocol import Method, method_of
from rerand.stats.allocation.stages import Stages
from rerand.stats.arrays import Words
from rerand.stats.design import Design


@dataclass(frozen=True)
class Algorithm:
    """All the code that decides an assignment."""

    keys: Callable[[bytes, range, int], Words]
    """From the seed, some runs and a cohort's number to the key of each run's random stream."""
    method_of: Callable[[Design], Method]
    """The method that a design names, with its thresholds and its sampler."""
    stages: type[Stages]
    """What gives each cohort its rows, groups and budget."""

    def new_stages(self) -> Stages:
        """For a trial that has no cohort yet."""
        return self.stages(self.method_of)


ALGORITHMS = {
    1: Algorithm(keys=rules.keys, method_of=method_of, stages=Stages),  # docs/algorithm.md
}


class UnknownAlgorithm(SetupError, ValueError):
    """The service answers it as a fault of the installation, and the library as a bad argument."""


def newest_algorithm() -> int:
    return max(ALGORITHMS)


def find_algorithm(number: int) -> Algorithm:
    if number not in ALGORITHMS:
        raise UnknownAlgorithm(
            f"This trial is allocated by algorithm {number}, but this version of rerand knows "
            f"algorithms only up to {newest_algorithm()}. Install a newer version"
        )
    return ALGORITHMS[number]
