"""Draw until the distance is below the threshold (Zhou et al.)."""

from rerand.stats.allocation.methods import Method
from rerand.stats.design import Design


class Rerandomization(Method):
    words = "sequential rerandomization (Zhou et al., 2018)"

    def has_threshold(self, design: Design) -> bool:
        return True


CHOICE = Rerandomization()
