"""The design of a trial: what is balanced, how hard, and what is measured.

It holds facts about methods and distances as data, and imports no other part of `stats`. So reading
a design loads neither numba nor SciPy. Start at `keys`, which lists the keys, and then `trial`,
which checks them together. `methods`, `distances` and `editions` are the tables.
"""

from rerand.stats.design.arms import Contrast, ContrastKeys
from rerand.stats.design.balance import Balance
from rerand.stats.design.base import Count, DesignSection, Level, Number
from rerand.stats.design.covariates import DOMAINS, Covariate
from rerand.stats.design.outcomes import (
    Alternative,
    AnalysisSpec,
    Outcome,
    OutcomeColumn,
)
from rerand.stats.design.statistics import Statistic
from rerand.stats.design.trial import Design

__all__ = [
    "DOMAINS",
    "Alternative",
    "AnalysisSpec",
    "Balance",
    "Contrast",
    "ContrastKeys",
    "Count",
    "Covariate",
    "Design",
    "DesignSection",
    "Level",
    "Number",
    "Outcome",
    "OutcomeColumn",
    "Statistic",
]
