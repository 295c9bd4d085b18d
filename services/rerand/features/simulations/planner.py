"""Sample size and power, from a design, pilot data, formulas and simulations."""

from collections.abc import Mapping
from typing import Any

from rerand.features.simulations.schemas import Answer
from rerand.features.simulations.turns import turn_to_simulate
from rerand.stats.design import Design
from rerand.stats.planning.checking import plan_trial
from rerand.stats.planning.sizing import Sizing
from rerand.stats.planning.sizing.expectation import alpha_of
from rerand.stats.planning.sizing.pilot import Pilot, PilotEstimate
from rerand.stats.planning.sizing.protocol import protocol_paragraph

_SET_BY_DESIGN = (
    "share",
    "ratio",
    "contrasts",
    "covariates",
    "acceptance",
    "test",
    "alternative",
    "margin",
)
"""The assumptions that the protocol paragraph takes from the design, whatever was given."""


def answer(design: Design | None, pilot: Pilot | None, given: Mapping[str, Any]) -> Answer:
    """Find the size, the power or the effect.

    `given` holds the other two of `n`, `power` and `effect`, and any further assumptions.
    """
    given = _without_none(given)
    estimate = estimate_of(pilot, given)
    sizing = plan_trial(design, pilot, given, turn_to_simulate)
    if estimate and "r2" not in given and estimate.r2_cautious < 0.9 * estimate.r2:
        sizing.warnings.append(
            f"The pilot's {estimate.subjects:,} subjects leave R² uncertain. For a cautious plan, "
            f"set r2 to {estimate.r2_cautious:.2f}, its lower 80% bound."
        )

    result = Answer(**vars(sizing), pilot=estimate)
    if design:
        result.protocol = protocol_paragraph(design, sizing)
        result.warnings += _design_warnings(design, sizing, given)
    return result


def estimate_of(pilot: Pilot | None, given: Mapping[str, Any]) -> PilotEstimate | None:
    """If R² is given, a pilot may lack the outcome. It then only lends its covariates."""
    if pilot is None or (pilot.response is None and "r2" in given):
        return None
    return pilot.estimate()


def _without_none(given: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in given.items() if value is not None}


def _design_warnings(design: Design, sizing: Sizing, given: Mapping[str, Any]) -> list[str]:
    """Where the design as it stands does not match the plan that was sized."""
    assumptions = sizing.assumptions
    warnings = []

    replicates = assumptions.replicates or design.analysis.replicates
    advised = sizing.reference.recommended_replicates
    if replicates < advised:
        warnings.append(f"Raise the design's analysis.replicates to {advised:,}.")
    if assumptions.alpha != alpha_of(design):
        warnings.append(
            f"The design's analysis decides at alpha {alpha_of(design):g}. For this plan, set "
            f"its analysis.level to {1 - assumptions.alpha:.10g}."
        )
    if design.clusters and not assumptions.cluster_size:
        warnings.append(
            "With no cluster_size and icc, the subjects are clusters, and the outcome's spread "
            "and dropout are taken as those of whole clusters."
        )
    overridden = [key for key in _SET_BY_DESIGN if key in given]
    if overridden:
        warnings.append(
            "The protocol paragraph takes the allocation and the test from the design. Make "
            f"sure that it agrees with what was given for {', '.join(overridden)}."
        )
    planned = sum(design.planned_cohorts)
    if sizing.subjects != planned:
        warnings.append(
            f"The design plans {planned:,} subjects. Set its "
            f"planned_cohorts to hold {sizing.subjects:,}."
        )
    return warnings
