"""What a design needs to know about each test statistic.

`rerand.stats.inference.statistics` computes them, and has a table with the same names. This table
is kept apart so that checking a design does not load SciPy.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

OutcomeType = Literal["continuous", "binary", "time-to-event"]


@dataclass(frozen=True)
class StatisticFacts:
    outcomes: tuple[OutcomeType, ...]
    """The types of outcome that the statistic suits."""
    words: str
    """What a protocol calls it."""
    words_for_all_arms: str
    """What a protocol calls its form that tests whether more than two arms are alike."""
    takes_weights: bool = False
    """Whether clusters may count unequally in it."""
    adjusts: bool = False
    """Whether it adjusts for the outcome's adjustment set."""
    takes_clusters: bool = True
    """Whether it suits a cluster's mean, which is not 0 or 1 even for a binary outcome."""


STATISTICS: dict[str, StatisticFacts] = {
    "studentized": StatisticFacts(
        ("continuous", "binary"),
        "the studentized difference in means",
        "Wald's statistic for the arms' means",
        takes_weights=True,
    ),
    "difference": StatisticFacts(
        ("continuous", "binary"),
        "the difference in means",
        "the standard deviation of the arms' means",
        takes_weights=True,
    ),
    "adjusted": StatisticFacts(
        ("continuous", "binary"),
        "the studentized, covariate-adjusted difference in means (Lin, 2013)",
        "Wald's statistic for the arms' covariate-adjusted means (Lin, 2013)",
        adjusts=True,
    ),
    "rank": StatisticFacts(("continuous",), "Wilcoxon's rank sum", "Kruskal and Wallis's H"),
    "log-rank": StatisticFacts(("time-to-event",), "the log-rank statistic", "the log-rank χ²"),
    "ancova": StatisticFacts(
        ("continuous", "binary"),
        "the arm's t in an analysis of covariance",
        "the arms' F in an analysis of covariance",
        adjusts=True,
    ),
    "shrunk-ancova": StatisticFacts(
        ("continuous", "binary"),
        "the arm's score in an analysis of covariance with shrunk slopes",
        "the arms' score statistic in an analysis of covariance with shrunk slopes",
        adjusts=True,
    ),
    "logistic": StatisticFacts(
        ("binary",),
        "the arm's score in a logistic regression with shrunk slopes",
        "the arms' score χ² in a logistic regression with shrunk slopes",
        adjusts=True,
        takes_clusters=False,
    ),
    "adjusted-log-rank": StatisticFacts(
        ("time-to-event",),
        "the covariate-adjusted log-rank statistic (Ye, Shao and Yi, 2024)",
        "the covariate-adjusted log-rank χ²",
        adjusts=True,
    ),
    "cox": StatisticFacts(
        ("time-to-event",),
        "the arm's score in a Cox regression with shrunk slopes",
        "the arms' score χ² in a Cox regression with shrunk slopes",
        adjusts=True,
    ),
}

REGRESSIONS: dict[OutcomeType, str] = {"binary": "logistic", "time-to-event": "cox"}
"""The usual model of each type of outcome. With strong covariates it beats a linear adjustment."""

# Pydantic and the API's schema get the table's names. A type checker cannot compute them.
if TYPE_CHECKING:
    Statistic = str
else:
    Statistic = Literal[tuple(STATISTICS)]


def statistics_for(outcome_type: OutcomeType) -> list[str]:
    """The names of the statistics that suit this type of outcome."""
    return [name for name, facts in STATISTICS.items() if outcome_type in facts.outcomes]


def weighted_statistics() -> list[str]:
    """The names of the statistics in which clusters may count unequally."""
    return [name for name, facts in STATISTICS.items() if facts.takes_weights]


def weights_refusal() -> str:
    """What to tell someone who gives weights to any other statistic."""
    return f"Only the {' and '.join(weighted_statistics())} statistics take weights"
