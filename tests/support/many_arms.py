"""Designs of more than two arms, and closing one."""

DOSES = [{"name": "low"}, {"name": "high"}, {"name": "placebo", "weight": 2}]
"""In edition 2 they are four slots, of which the last two are the placebo's."""
DOSE_FINDING = {"edition": 2, "arms": DOSES}
DOSES_IN_STRATA = DOSE_FINDING | {"balance": {"budget": 100, "strata": ["sex"]}}


def arms_at(*weights):
    return [{"name": f"arm {index}", "weight": weight} for index, weight in enumerate(weights)]


def closing(arm, on_outcomes=False):
    """The body of the amendment."""
    return {"reason": "Protocol 2.0", "close_arms": [{"arm": arm, "on_outcomes": on_outcomes}]}
