"""Answers that join a design, pilot data and the formulas."""

from collections.abc import Mapping
from typing import Any

from rerand.features.simulations.schemas import Advice, Answer
from rerand.features.simulations.timing import job_times
from rerand.stats.design import Design
from rerand.stats.planning.promises import plan
from rerand.stats.planning.sizing import Assumptions, Sizing, assume, has_formula, size_trial
from rerand.stats.planning.sizing.assumptions import checked_n
from rerand.stats.planning.sizing.expectation import alpha_of, refusal
from rerand.stats.planning.sizing.options import Option, options
from rerand.stats.planning.sizing.pilot import Pilot, with_pilot
from rerand.stats.planning.sizing.protocol import protocol_paragraph
from rerand.stats.planning.sizing.sequential import resized, stretched

_OF_THE_DESIGN = ("share", "covariates", "acceptance", "test", "alternative", "margin")


def answer(design: Design | None, pilot: Pilot | None, given: Mapping[str, Any]) -> Answer:
    """`given` holds two of `n`, `power` and `effect`, and any other assumptions."""
    given = {key: value for key, value in given.items() if value is not None}
    n, power = given.pop("n", None), given.pop("power", None)
    estimate = pilot.estimate() if pilot else None
    sizing = size_trial(assume(design, **with_pilot(given, pilot)), n, power)
    if estimate and "r2" not in given and estimate.r2_cautious < 0.9 * estimate.r2:
        sizing.warnings.append(
            f"The pilot's {estimate.subjects:,} subjects leave R² uncertain. For a cautious plan, "
            f"set r2 to {estimate.r2_cautious:.2f}, its lower 80% bound."
        )
    found = Answer(**vars(sizing), pilot=estimate)
    if design:
        found.protocol = protocol_paragraph(design, sizing)
        replicates, advised = design.analysis.replicates, sizing.reference.recommended_replicates
        if (sizing.assumptions.replicates or replicates) < advised:
            found.warnings.append(f"Raise the design's analysis.replicates to {advised:,}.")
        if sizing.assumptions.alpha != alpha_of(design):
            found.warnings.append(
                f"The design's analysis decides at alpha {alpha_of(design):g}. For this plan, set "
                f"its analysis.level to {1 - sizing.assumptions.alpha:.10g}."
            )
        if design.clusters and not sizing.assumptions.cluster_size:
            found.warnings.append(
                "With no cluster_size and icc, the subjects are clusters, and the outcome's spread "
                "and dropout are taken as those of whole clusters."
            )
        if overridden := [key for key in _OF_THE_DESIGN if key in given]:
            found.warnings.append(
                f"The protocol paragraph takes the allocation and the test from the design. Make "
                f"sure that it agrees with what was given for {', '.join(overridden)}."
            )
        if sizing.subjects != sum(design.planned_cohorts):
            found.warnings.append(
                f"The design plans {sum(design.planned_cohorts):,} subjects. Set its "
                f"planned_cohorts to hold {sizing.subjects:,}."
            )
    return found


def advise(design: Design, pilot: Pilot | None, given: Mapping[str, Any]) -> Advice:
    """With an effect, the options are judged by power and size. Without, by balance alone."""
    given = {key: value for key, value in given.items() if value is not None}
    estimate, sizing, warnings = pilot.estimate() if pilot else None, None, []
    if "effect" in given:
        found = answer(design, pilot, given)
        sizing, warnings = Sizing(**vars(found)), found.warnings
        choices = options(sizing.assumptions, sizing.subjects, sizing.power)
        design = resized(design, sizing.assumptions, sizing.subjects)
    elif "power" in given:
        raise refusal("effect", "Must be given, for a size with this power")
    else:
        design, choices = _by_balance(design, given)
    try:
        times = job_times(Design.model_validate(design.as_json()))
    except ValueError:
        times = None
        warnings.append("The service would refuse a design of this size. See its limits.")
    return Advice(
        subjects=sum(design.planned_cohorts),
        pilot=estimate,
        sizing=sizing,
        options=choices,
        times=times,
        protocol=protocol_paragraph(design, sizing),
        warnings=[*warnings, *(plan(design).warnings if times else ())],
    )


def _by_balance(design: Design, given: dict[str, Any]) -> tuple[Design, list[Option]]:
    n = given.pop("n", sum(design.planned_cohorts))
    n = max(2, round(checked_n(Assumptions(), n)))
    if not has_formula(design) or design.method.matched:
        sizes = stretched(design.planned_cohorts, None, n)
        return design.model_copy(update={"planned_cohorts": sizes}), []
    wanted = {key: given[key] for key in given.keys() & {"budget", "cohorts", "cohort_size"}}
    assumed = assume(design.model_copy(update={"outcomes": ()}), sd=1, replicates=9999, **wanted)
    return resized(design, assumed, n), options(assumed, n, None)
