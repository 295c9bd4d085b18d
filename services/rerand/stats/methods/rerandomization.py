"""Draw until the distance is below the threshold (Zhou et al.)."""

from rerand.stats.design import Design
from rerand.stats.methods import Method


class Rerandomization(Method):
    words = "sequential rerandomization (Zhou et al., 2018)"

    def has_threshold(self, design: Design) -> bool:
        return True


CHOICE = Rerandomization()
