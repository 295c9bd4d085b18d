"""The trial that a plan describes, as a design and a scenario that can be simulated."""

from typing import Any

import numpy as np

from rerand.stats.design import Design
from rerand.stats.design.outcomes import Clusters
from rerand.stats.planning.sizing import Assumptions
from rerand.stats.planning.sizing.arms import Aims
from rerand.stats.planning.sizing.sequential import resized
from rerand.stats.planning.sizing.stand_in import stand_in_arms, stand_in_design, stand_in_outcome

_ONLY_IN_FORMULAS = ("acceptance", "sd_effect", "correlation", "pair_correlation")
_SET_BY_A_DESIGN = (
    "adjusted_covariates",
    "unbalanced_covariates",
    "r2_adjusted",
    "r2_balanced",
    "strata",
    "level_balance",
    "efficiency",
)
"""A simulation takes these from the design and the covariates, and so cannot be given them."""


def obstacle(design: Design | None, assumed: Assumptions, given: dict[str, Any]) -> str | None:
    """Why no simulation can check this plan, if none can. It completes "It is not simulated,"."""
    if assumed.margin and not assumed.sd:
        return "since a large-sample interval decides this margin"
    if assumed.test == "large-sample":
        return "since a trial's own analysis is a randomization test, not the large-sample one"
    keys = [key for key in _ONLY_IN_FORMULAS if getattr(assumed, key)]
    for key in _SET_BY_A_DESIGN:
        if given.get(key) not in (None, Assumptions.model_fields[key].default):
            keys.append(key)
    if keys:
        return f"since only a formula takes {keys[0]}"
    if assumed.strata_r2 and not keeps_covariates(design, assumed):
        return "since strata need a design"
    return None


def keeps_covariates(design: Design | None, assumed: Assumptions) -> bool:
    """Whether the plan is for the covariates of a design, and not for a mere count."""
    return design is not None and design.width == assumed.covariates


def design_for(design: Design | None, assumed: Assumptions, subjects: int) -> Design:
    """The design as the plan changes it. A ValueError says that the service would refuse it."""
    if design is None or not keeps_covariates(design, assumed):
        design = _design_of_counts(assumed)
    if design.outcomes:
        outcome = design.outcome(assumed.outcome)
    else:
        outcome = stand_in_outcome(assumed.kind or "continuous")

    # A default stays a default, so that the comparison can tell of another edition's.
    outcome_changes = {"alternative": assumed.alternative, "margin": assumed.margin or None}
    replicates = assumed.replicates or design.analysis.replicates
    analysis_changes = {"replicates": replicates, "prespecified": None}
    changes: dict[str, Any] = {
        "outcomes": (outcome.model_copy(update=outcome_changes),),
        "analysis": design.analysis.model_copy(update=analysis_changes),
        "ceiling": None,
    }
    if not np.allclose(np.array(design.shares, float), assumed.shares, rtol=0, atol=1e-12):
        changes["arms"] = stand_in_arms(assumed)
    changed = resized(design.model_copy(update=changes), assumed, subjects)
    return Design.model_validate(changed.as_json())


def scenario_for(design: Design, assumed: Assumptions) -> dict[str, Any]:
    """The arguments of a comparison, for a design that `design_for` has made."""
    scenario = assumed.model_dump(include=set(Aims.model_fields) - {"outcome"})
    (analysis,) = design.prespecified
    if analysis.statistic != assumed.statistic:
        scenario["statistic"] = assumed.statistic
    return scenario | {"as_given": False}


def _design_of_counts(assumed: Assumptions) -> Design:
    """Until it is resized, it is completely randomized."""
    design = stand_in_design(assumed.edition, stand_in_arms(assumed), assumed.covariates, (1,))
    changes = {
        "blinded": assumed.blinded,
        "factors": assumed.named_factors or None,
        "balance": design.balance.model_copy(update={"method": "complete"}),
        "clusters": Clusters() if assumed.cluster_size else None,
    }
    return design.model_copy(update=changes)
