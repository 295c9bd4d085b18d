"""Power, sample size and the smallest detectable effect, by formula. See docs/planning.md."""

from rerand.stats.planning.sizing.answer import Sizing, size_trial
from rerand.stats.planning.sizing.assumptions import Assumptions, assume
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
    "detectable_effect",
    "power",
    "sample_size",
    "size_trial",
]
