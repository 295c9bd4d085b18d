"""The randomization test, with its estimates and intervals."""

from rerand.stats.inference.family import step_down
from rerand.stats.inference.inversion import Interval
from rerand.stats.inference.randomization import RandomizationResult, randomization_test

__all__ = ["Interval", "RandomizationResult", "randomization_test", "step_down"]
