"""A formula's plan, checked by simulation and set beside its rivals. See docs/planning.md.

It joins `sizing` to `forecasting`. Start at `plans`. `trials` makes the design to simulate,
`simulator` and `planned_runs` keep the work within a few seconds, `correcting` makes the plan
follow the result, and `rows` fills in its comparison.
"""

from rerand.stats.planning.checking.plans import CheckedSizing, plan_trial

__all__ = ["CheckedSizing", "plan_trial"]
