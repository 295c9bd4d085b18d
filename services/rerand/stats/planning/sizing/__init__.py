"""Power, sample size and the smallest detectable effect, by formula. See docs/planning.md.

Start at `functions`. `assumptions` and `from_design` gather the inputs, `formula` gives the power,
`solving` inverts it, and `answer` adds the `rivals` and warnings that the planner shows.

For more than two arms, `arms` says what is compared, `many_arms` gives the powers from the critical
values in `maximum`, and `arm_powers` lists them all.
"""

from rerand.stats.planning.sizing.answer import Sizing, size_trial
from rerand.stats.planning.sizing.assumptions import Assumptions
from rerand.stats.planning.sizing.from_design import assume, assume_for_planner, has_formula
from rerand.stats.planning.sizing.functions import (
    PowerLossWarning,
    detectable_effect,
    power,
    sample_size,
)

__all__ = [
    "Assumptions",
    "PowerLossWarning",
    "Sizing",
    "assume",
    "assume_for_planner",
    "detectable_effect",
    "has_formula",
    "power",
    "sample_size",
    "size_trial",
]
