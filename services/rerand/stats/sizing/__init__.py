"""Power, sample size and the smallest detectable effect, by formula. See docs/planning.md."""

from rerand.stats.sizing.answer import Sizing, size_trial
from rerand.stats.sizing.assumptions import Assumptions, assume
from rerand.stats.sizing.functions import PowerLossWarning, detectable_effect, power, sample_size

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
