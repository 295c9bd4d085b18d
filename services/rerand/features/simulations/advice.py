"""Advice on a design: its options ranked by simulated power, job times and a protocol paragraph."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from rerand.features.simulations import planner
from rerand.features.simulations.schemas import Advice
from rerand.features.simulations.timing import job_times
from rerand.features.simulations.turns import turn_to_simulate
from rerand.stats.design import Design
from rerand.stats.planning.checking.trials import (
    design_for,
    keeps_covariates,
    obstacle,
    scenario_for,
)
from rerand.stats.planning.forecasting.estimates import Estimate, is_clear
from rerand.stats.planning.forecasting.ranking import RankedOption, Ranking, rank_options
from rerand.stats.planning.forecasting.scenario import PLANNED
from rerand.stats.planning.promises import plan
from rerand.stats.planning.sizing import Assumptions, Sizing, assume_for_planner, has_formula
from rerand.stats.planning.sizing.arms import Aims
from rerand.stats.planning.sizing.assumptions import checked_n
from rerand.stats.planning.sizing.expectation import refusal
from rerand.stats.planning.sizing.options import Option, options, variants
from rerand.stats.planning.sizing.pilot import Pilot
from rerand.stats.planning.sizing.protocol import protocol_paragraph
from rerand.stats.planning.sizing.sequential import resized, stretched

_AFFECT_BALANCE = ("budget", "cohorts", "cohort_size")
"""The assumptions that matter where there is no effect to size the trial for."""
_CAUTION = "Less imbalance is not always more power, above all in a small trial."


def advise(design: Design, pilot: Pilot | None, given: Mapping[str, Any]) -> Advice:
    """Compare ways to allocate: by power and size if an effect is given, or else by balance."""
    given = {key: value for key, value in given.items() if value is not None}
    estimate = planner.estimate_of(pilot, given)
    sizing = None
    warnings = []
    if "effect" in given and (has_formula(design) or "power" in given):
        sized = planner.answer(design, pilot, given)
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
    if times:
        warnings += plan(design).warnings

    advice = Advice(
        subjects=sum(design.planned_cohorts),
        pilot=estimate,
        sizing=sizing,
        options=choices,
        times=times,
        protocol=protocol_paragraph(design, sizing),
        warnings=warnings,
    )
    if "effect" not in given:
        if choices:
            advice.recommendation = f"{_CAUTION} Give an effect to rank the options by power."
    elif times:
        _rank(advice, design, pilot, given)
    return advice


def _options_by_balance(design: Design, given: Mapping[str, Any]) -> tuple[Design, list[Option]]:
    """The design at the given size, and its options. A design with no formula has none."""
    wanted_subjects = given.get("n", sum(design.planned_cohorts))
    subjects = max(2, round(checked_n(Assumptions(), wanted_subjects)))
    if not has_formula(design) or design.method.matched:
        comes_singly = max(design.planned_cohorts) == 1
        size = given.get("cohort_size", 1 if comes_singly else None)
        sizes = stretched(design.planned_cohorts, size, subjects)
        return design.model_copy(update={"planned_cohorts": sizes}), []

    # Balance does not depend on the outcome, so any spread and any test will do.
    without_outcomes = design.model_copy(update={"outcomes": ()})
    relevant = {key: given[key] for key in _AFFECT_BALANCE if key in given}
    assumptions = assume_for_planner(without_outcomes, None, sd=1, alpha=0.5, **relevant)
    return resized(design, assumptions, subjects), options(assumptions, subjects, None)


def _rank(advice: Advice, design: Design, pilot: Pilot | None, given: dict[str, Any]) -> None:
    """Put simulated figures in the advice's options, or say why they stay the formula's."""
    sizing = advice.sizing
    cause = obstacle(design, sizing.assumptions, given) if sizing else None
    if not given.get("simulate", True):
        cause = "as was asked"

    ranking = None
    if cause is None:
        try:
            with turn_to_simulate():
                ranking = _ranking(design, pilot, sizing, given)
        except ValueError:
            if sizing is None:  # Then nothing else has checked what was given.
                raise
            cause = "since a simulation refuses this plan"
    if ranking is None:
        cause = cause or "since that would take too long. rerand simulate --versus compares any two"
        advice.recommendation = f"The options are not ranked by simulation, {cause}. {_CAUTION}"
        return

    advice.options = _with_simulated_figures(advice.options, ranking)
    advice.trials = ranking.trials
    advice.recommendation = " ".join(ranking.sentences)


def _ranking(
    design: Design, pilot: Pilot | None, sizing: Sizing | None, given: Mapping[str, Any]
) -> Ranking | None:
    if sizing is None:
        for key in given.keys() - {*Aims.model_fields, "n", "cohort_size", "simulate"}:
            raise refusal(key, "No formula covers this design, and only a formula takes this")
        scenario = {key: given[key] for key in Aims.model_fields if key in given}
        return rank_options(design, {}, pilot, as_given=False, **scenario)

    assumed = sizing.assumptions
    if not keeps_covariates(design, assumed):
        pilot = None
    planned = design_for(design, assumed, sizing.subjects)
    others = {}
    for name, variant in variants(assumed, sizing.subjects).items():
        with suppress(ValueError):  # The service would refuse it, so it is left unranked.
            others[name] = design_for(design, variant, sizing.subjects)
    others.pop(PLANNED, None)
    return rank_options(planned, others, pilot, **scenario_for(planned, assumed))


def _with_simulated_figures(by_formula: list[Option], ranking: Ranking) -> list[Option]:
    """The formula's options in their order, and then those that only the simulation has."""
    planned = ranking.options[PLANNED]
    formula_gains = {
        option.change: (option.power or 0) - (by_formula[0].power or 0) for option in by_formula
    }
    listed = {option.change: option for option in by_formula}
    for name, ranked in ranking.options.items():
        listed.setdefault(name, _without_formula(name, ranked))

    result = []
    for name, option in listed.items():
        if name in ranking.options:
            changes = _figures(name, ranking, formula_gains.get(name))
        else:
            # The formula's own figure could outrank the simulated ones by its bias alone.
            power = planned.figures.powers[0].value + formula_gains[name]
            changes = {"power": min(1.0, max(0.0, power))}
        result.append(option.model_copy(update=changes))
    return result


def _without_formula(name: str, ranked: RankedOption) -> Option:
    sizes = ranked.design.planned_cohorts
    return Option(
        change=name,
        cohorts=list(sizes),
        budgets=list(plan(ranked.design).budgets),
        expected_distance=ranked.figures.mahalanobis.value,
        power=None,
        subjects=sum(sizes) if name == PLANNED else None,
    )


def _figures(name: str, ranking: Ranking, formula_gain: float | None) -> dict[str, Any]:
    """What the simulation says of one option."""
    ranked = ranking.options[name]
    simulated = ranked.figures
    gain = -simulated.shortfall if simulated.shortfall else Estimate(value=0, error=0)
    figures = {
        "statistic": simulated.statistic,
        "expected_distance": simulated.mahalanobis.value,
        "power": simulated.powers[0].value,
        "power_error": simulated.powers[0].error,
        "gain": gain.value,
        "gain_error": gain.error,
        "rank": ranked.rank,
        "recommended": name == ranking.recommended,
    }
    if simulated.predictability:
        figures["guessed"] = simulated.predictability.value
        figures["guessed_error"] = simulated.predictability.error

    # The formula's subjects have no noise, so they stand unless the simulation contradicts them.
    gap = Estimate(value=abs(gain.value - (formula_gain or 0)), error=gain.error)
    if name != PLANNED and (formula_gain is None or is_clear(gap, ranking.batches)):
        figures["subjects"] = round(simulated.subjects.value) if simulated.subjects else None
    return figures
