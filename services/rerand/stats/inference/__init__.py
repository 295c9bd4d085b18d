"""The randomization test, with its estimates and intervals.

It works on arrays alone, and may use the rest of `stats` except `planning`. Start at
`randomization` for the test, and at `analysis` for all that the service records of one.
`statistics` has the table of test statistics, and `outcomes` a file for each type of outcome.
`many_arms` has the same for any number of arms.

`rerand verify` recomputes recorded analyses, so keep the order of floating-point operations here.
"""

from rerand.stats.inference.family import step_down
from rerand.stats.inference.inversion import Interval
from rerand.stats.inference.randomization import randomization_test
from rerand.stats.inference.result import RandomizationResult

__all__ = ["Interval", "RandomizationResult", "randomization_test", "step_down"]
