"""The design of a trial: what is balanced, how hard, and what is measured."""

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
