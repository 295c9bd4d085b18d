"""One uniform draw for each cohort, with the counts kept."""

from rerand.stats.allocation.methods import Method


class Complete(Method):
    words = "complete randomization"


CHOICE = Complete()
