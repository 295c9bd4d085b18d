"""The test statistics. Each is a file here, and an entry in the table below.

A statistic takes a `Sample` and gives a `Measure`. `ranks` is the shortest one to learn from.
Its name, and the outcomes that it suits, also go in the table of `rerand.stats.design.statistics`.
"""

from collections.abc import Callable
from dataclasses import dataclass

from rerand.stats.inference.measure import Measure
from rerand.stats.inference.sample import Sample
from rerand.stats.inference.statistics import (
    adjusted,
    adjusted_log_rank,
    ancova,
    cox,
    log_rank,
    logistic,
    means,
    ranks,
    shrunk_ancova,
)


@dataclass(frozen=True)
class Computation:
    """How one statistic is computed."""

    measure: Callable[[Sample], Measure]
    check: Callable[[Sample], None] | None = None
    """Raises ValueError if the sample will not do. The service asks before it queues a job."""
    adjusts_intervals: bool = False
    """Its measure has `adjusted_means` or `hazard_ratio`, and its intervals come from that."""


COMPUTATIONS: dict[str, Computation] = {
    "studentized": Computation(means.studentized),
    "difference": Computation(means.difference),
    "adjusted": Computation(adjusted.adjusted, check=adjusted.check_fit),
    "rank": Computation(ranks.RankSum),
    "log-rank": Computation(log_rank.LogRank),
    "ancova": Computation(ancova.ancova, check=ancova.check_fit, adjusts_intervals=True),
    "shrunk-ancova": Computation(shrunk_ancova.ShrunkAncova, adjusts_intervals=True),
    "logistic": Computation(logistic.LogisticScore, adjusts_intervals=True),
    "adjusted-log-rank": Computation(
        adjusted_log_rank.AdjustedLogRank, check=adjusted_log_rank.check_fit, adjusts_intervals=True
    ),
    "cox": Computation(cox.CoxScore, adjusts_intervals=True),
}
