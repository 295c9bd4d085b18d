"""Sample size, power and advice, from a design, pilot data, formulas and simulations."""

from collections.abc import Mapping
from typing import Any

from rerand.features.simulations.schemas import Advice, Answer
from rerand.features.simulations.timing import job_times
from rerand.features.simulations.turns import turn_to_simulate
from rerand.stats.design import Design
from rerand.stats.planning.checking import plan_trial
from rerand.stats.planning.promises import plan
from rerand.stats.planning.sizing import Assumptions, Sizing, assume, has_formula
from rerand.stats.planning.sizing.assumptions import checked_n
from rerand.stats.planning.sizing.expectation import alpha_of, refusal
from rerand.stats.planning.sizing.options import Option, options
from rerand.stats.planning.sizing.pilot import Pilot, PilotEstimate
from rerand.stats.planning.sizing.protocol import protocol_paragraph
from rerand.stats.planning.sizing.sequential import resized, stretched

_SET_BY_DESIGN = ("share", "covariates", "acceptance", "test", "alternative", "margin")
"""The assumptions that the protocol paragraph takes from the design, whatever was given."""
_AFFECT_BALANCE = ("budget", "cohorts", "cohort_size")
"""The assumptions that matter where there is no effect to size the trial for."""


def answer(design: Design | None, pilot: Pilot | None, given: Mapping[str, Any]) -> Answer:
    """Find the size, the power or the effect.

    `given` holds the other two of `n`, `power` and `effect`, and any further assumptions.
    """
    given = _without_none(given)
    estimate = _estimate(pilot, given)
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


def advise(design: Design, pilot: Pilot | None, given: Mapping[str, Any]) -> Advice:
    """Compare ways to allocate: by power and size if an effect is given, or else by balance."""
    given = _without_none(given)
    estimate = pilot.estimate() if pilot else None
    sizing = None
    warnings = []
    if "effect" in given:
        sized = answer(design, pilot, given)
        sizing = Sizing(**vars(sized))
        warnings += sized.warnings
        choices = options(sizing.assumptions, sizing.subjects, sizing.power)
        design = resized(design, sizing.assumptions, sizing.subjects)
    elif "power" in given:
        raise refusal("effect", "Must be given, for a size with this power")
    else:
        design, choices = _options_by_balance(design, given)

    try:
        # Resizing skips the design's checks, so they are made here.
        times = job_times(Design.model_validate(design.as_json()))
    except ValueError:
        times = None
        warnings.append("The service would refuse a design of this size. See its limits.")
    protocol = protocol_paragraph(design, sizing)
    if times:
        warnings += plan(design).warnings
    return Advice(
        subjects=sum(design.planned_cohorts),
        pilot=estimate,
        sizing=sizing,
        options=choices,
        times=times,
        protocol=protocol,
        warnings=warnings,
    )


def _estimate(pilot: Pilot | None, given: Mapping[str, Any]) -> PilotEstimate | None:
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


def _options_by_balance(design: Design, given: Mapping[str, Any]) -> tuple[Design, list[Option]]:
    """The design at the given size, and its options. A design with no formula has none."""
    wanted_subjects = given.get("n", sum(design.planned_cohorts))
    subjects = max(2, round(checked_n(Assumptions(), wanted_subjects)))
    if not has_formula(design) or design.method.matched:
        sizes = stretched(design.planned_cohorts, None, subjects)
        return design.model_copy(update={"planned_cohorts": sizes}), []

    # Balance does not depend on the outcome, so any spread and any number of replicates will do.
    without_outcomes = design.model_copy(update={"outcomes": ()})
    relevant = {key: given[key] for key in _AFFECT_BALANCE if key in given}
    assumptions = assume(without_outcomes, sd=1, replicates=9999, **relevant)
    return resized(design, assumptions, subjects), options(assumptions, subjects, None)
