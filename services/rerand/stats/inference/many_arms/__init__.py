"""The randomization test for two to eight arms, which are given as their indices.

`compare_arms` makes one test. An analysis that makes several fits once::

    check_arms(y, arms, arm_count, statistic=..., covariates=...)  # needs no reference set
    comparison = fit_arms(y, arms, reference, statistic=..., covariates=...)
    comparison.alike()                               # exact
    testable = [weights for weights in contrasts if comparison.can_test(weights)]
    results = comparison.contrasts(testable, null=0, alternative="two-sided")
    results[0].intervals(0.95)                       # [{effect, method, estimate, interval}]
    step_down(results)                               # adjusted p-values
    results[0].intervals(simultaneous_level(results, 0.95))

`contrasts` shares its passes over the reference set, unless the statistic is `rank`. To test a
contrast on fewer subjects, such as those enrolled while its arms were open, fit again with NaN for
the others. `step_down` takes results of different fits.

To add a statistic, write an `ArmModel` (see `protocol`) that takes an `ArmSample`, and list it in
`statistics`. `null_outcomes` takes effects off a continuous outcome.
"""

from rerand.stats.inference.family import simultaneous_level, step_down
from rerand.stats.inference.many_arms.comparison import ArmComparison, check_arms, fit_arms
from rerand.stats.inference.many_arms.function import compare_arms
from rerand.stats.inference.many_arms.results import AlikeResult, ContrastResult

__all__ = [
    "AlikeResult",
    "ArmComparison",
    "ContrastResult",
    "check_arms",
    "compare_arms",
    "fit_arms",
    "simultaneous_level",
    "step_down",
]
