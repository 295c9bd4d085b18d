"""The further fields that a trial of more than two arms has had from the first, for `verify`.

No record of such a trial is older than these, so none may lack them. `fields` explains the rule.
"""

from collections.abc import Mapping

from rerand.record.fields import Fields, fields

_CHANCES = fields(
    "arm", "subjects", "stated_chance", "lowest_chance", "highest_chance", "chance_spread"
)
_FIGURES = fields(
    "effect",
    "method",
    "estimate",
    "interval",
    "simultaneous_interval",
    "p_value",
    "adjusted_p_value",
    non_inferiority=fields("null", "shown", "shown_alone"),
)
_COMPARISON = fields(
    "name",
    "kind",
    "arms",
    "weights",
    "analysed",
    "concurrent_subjects",
    "alternative",
    "observed_statistic",
    "large_sample",
    intervals=fields("effect", "method", "estimate", "interval"),
    unadjusted={**_FIGURES, "statistic": None},
    worst_cases=fields("estimate", "interval", "p_value", "non_inferior"),
    tipping_point=fields(
        "departure",
        "missing",
        "conclusion",
        "level",
        "sd",
        "predicted",
        "in_one_arm",
        "in_both_arms",
        "grid",
    ),
)
_FURTHER: Fields = fields(
    reference=fields(chances=_CHANCES),
    result=fields(
        "exact",
        "periods",
        "adjusted_for",
        "strata",
        comparisons={**_COMPARISON, **_FIGURES},
        unadjusted_test=fields("statistic", "p_value"),
        arms=fields("withdrawn_censored", "closed_after", "closed_on_outcomes"),
        trust=fields(chances=_CHANCES),
        covariates=fields("arm", "balanced"),
        family=fields(comparisons=fields("name", "estimate", "p_value", "adjusted_p_value")),
    ),
)


def with_many_arms(required: Mapping[str, Fields]) -> dict[str, Fields]:
    """A format's required fields, with these added."""
    return {part: _merged(own, _FURTHER.get(part) or {}) for part, own in required.items()}


def _merged(own: Fields, further: Fields) -> Fields:
    merged = dict(own)
    for name, inner in further.items():
        own_inner = own.get(name)
        merged[name] = _merged(own_inner, inner) if own_inner and inner else inner
    return merged
