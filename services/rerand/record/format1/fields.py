"""The fields that format 1 has had from its release, in each part that `verify` recomputes.

A record must have each of these wherever recomputing gives it. A field that is not listed here
came later, so an older record may lack it. Never add to these lists, and never take from them.
"""

from rerand.record.events import Action
from rerand.record.fields import Fields, fields

_ALLOCATION = fields(
    "groups",
    coding=fields("columns", "missing_at_mean"),
    balance=fields(
        "rank",
        "budget",
        "cap",
        "previous",
        "threshold",
        "bounds",
        "draws",
        "accepted",
        "distance",
        "reason",
        "fallback",
    ),
)

_REFERENCE = fields(
    "mean_distance", "fallback_rate", "lowest_chance", "highest_chance", "chance_spread"
)

_RESULT = fields(
    "effect",
    "estimate",
    "interval",
    "observed_statistic",
    "p_value",
    "replicates",
    "missing",
    "cohorts",
    "null_quantiles",
    "weighted_estimate",
    intervals=fields("effect", "method", "estimate", "interval"),
    arms=fields(
        "name",
        "subjects",
        "missing",
        "withdrawn",
        "patients",
        "missing_patients",
        "events",
        "mean",
        "sd",
        "median",
        curve=fields("time", "survival", "at_risk"),
    ),
    trust=fields(
        "monte_carlo_error",
        "smallest_p_value",
        "distinct_allocations",
        "mean_correlation",
        "lowest_chance",
        "highest_chance",
        "chance_spread",
        "fallback_rate",
        "nu",
        "r2",
        "variance_saved",
    ),
    covariates=fields("name", "difference"),
    non_inferiority=fields("null", "shown"),
    worst_cases=fields("estimate", "interval", "p_value", "non_inferior"),
    family=fields("outcome", "statistic", "alternative", "estimate", "p_value", "adjusted_p_value"),
)

REQUIRED_FIELDS: dict[str, Fields] = {
    # The bodies of payloads. An interim look has the fields of a result.
    "allocation": _ALLOCATION,
    "reference": _REFERENCE,
    "result": _RESULT,
    # The data of events.
    Action.SUBMITTED: fields("cohort", "size", "design_version"),
    Action.CLOSED: fields("cohorts", "enrolled"),
    Action.OUTCOMES_RECORDED: fields("subjects", "amended"),
    # Objects within the data of an allocation, and of the request for an analysis.
    "fingerprints": fields("subjects", "arms"),
    "request": fields("outcome", "statistic", "alternative", "margin", "level", "weighting"),
}
