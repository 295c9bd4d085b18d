"""The distances that a design can name, and what checks, plans and reports must know of each.

To add a distance, write its class in a file of `allocation/distances/` and add an entry to
`DISTANCES`.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class DistanceFacts:
    """What can be said of a distance without computing it."""

    code: str
    """Its class, as `module:name`."""
    words: str
    """For a report. It completes "Balance is measured by"."""
    options: tuple[str, ...] = ()
    """The optional keys of a design that it reads."""
    several_scores: bool = False
    """It can have several scores, as the intersection rule needs."""
    common_bound: bool = False
    """Under the intersection rule its scores are correlated, so they share one bound."""
    mahalanobis: bool = False
    """Without tiers, it is the Mahalanobis distance over everyone."""


DISTANCES = {
    "euclidean": DistanceFacts(
        code="rerand.stats.allocation.distances.euclidean:Euclidean",
        words="the squared standardized differences between the arms' covariate means",
        options=("weight",),
        several_scores=True,
        common_bound=True,
    ),
    "per-cohort": DistanceFacts(
        code="rerand.stats.allocation.distances.per_cohort:PerCohort",
        words="the Mahalanobis distance with each cohort standardized by its own covariance",
    ),
    "per-stratum": DistanceFacts(
        code="rerand.stats.allocation.distances.per_stratum:PerStratum",
        words="the sum of each stratum's own Mahalanobis distance, weighted by its size",
        options=("stratum_weights",),
    ),
    "pooled": DistanceFacts(
        code="rerand.stats.allocation.distances.pooled:Pooled",
        words="the Mahalanobis distance between the arms' covariate means",
        options=("tier", "tier_weights", "tier_r2"),
        several_scores=True,
        mahalanobis=True,
    ),
}
