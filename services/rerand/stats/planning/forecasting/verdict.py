"""What a comparison means, in sentences. No difference is claimed that noise could explain."""

from collections.abc import Iterator

from rerand.stats.design.editions import NEWEST
from rerand.stats.design.statistics import STATISTICS
from rerand.stats.planning.forecasting.estimates import in_points, is_clear
from rerand.stats.planning.forecasting.remedies import (
    ADJUSTED_TEST,
    NEWEST_EDITION,
    REGRESSION_TEST,
)
from rerand.stats.planning.forecasting.scenario import COMPLETE, PLANNED
from rerand.stats.planning.forecasting.standings import ComparedDesign, RivalComparison

_LITTLE = 0.03
"""A gain in power below this is small."""
_NEARLY_CERTAIN = 0.99
_LARGE_ARM = 50


def verdict(comparison: RivalComparison) -> list[str]:
    """What the planned design gains over its best rival, and what would gain more."""
    planned = comparison.named(PLANNED)
    sentences: list[str] = []
    if planned.power:
        sentences += _about_power(comparison, planned)
    sentences.append(_about_balance(comparison, planned))
    sentences += _about_remedies(comparison)
    return sentences


def _about_power(comparison: RivalComparison, planned: ComparedDesign) -> Iterator[str]:
    best = max(comparison.rivals, key=_power)
    lead = best.shortfall
    assert lead is not None
    powers = f"{_power(planned):.1%} against {_power(best):.1%}"
    rival = f"the best of the usual designs, {best.name.lower()} with {best.statistic}"

    if min(_power(planned), _power(best)) > _NEARLY_CERTAIN:
        yield (
            "Both the design and the best of the usual ones have over 99% power, so this effect "
            "cannot tell them apart. Try a smaller one."
        )
    elif is_clear(-lead, comparison.batches):
        yield f"The design has less power than {rival}: {powers}, a loss of {in_points(-lead)}."
    elif not is_clear(lead, comparison.batches):
        is_surely_small = lead.value + 2 * lead.error < _LITTLE
        gains = "gains little or no power" if is_surely_small else "shows no clear gain in power"
        yield f"The design {gains} over {rival}: {powers}, a difference of {in_points(lead)}."
    elif lead.value < _LITTLE:
        yield f"The design gains little power over {rival}: {powers}, or {in_points(lead)}."
    else:
        yield f"The design has more power than {rival}: {powers}, a gain of {in_points(lead)}."

    if not STATISTICS[str(planned.statistic)].adjusts:
        if is_clear(-lead, comparison.batches) and STATISTICS[str(best.statistic)].adjusts:
            yield f"Its test, {planned.statistic}, does not adjust for the covariates."
    elif abs(lead.value) < _LITTLE and comparison.subjects >= _LARGE_ARM * _arm_count(planned):
        yield _why_little(comparison)


def _why_little(comparison: RivalComparison) -> str:
    cause = "In a trial this large, an adjusted test wins back most of what imbalance costs"
    if comparison.cohort_size == 1:
        return f"{cause}, and single arrivals leave any method little to choose from."
    return f"{cause}."


def _about_balance(comparison: RivalComparison, planned: ComparedDesign) -> str:
    """It gives the figures and claims no difference, so it needs no test of one."""
    best = min(comparison.rivals, key=lambda rival: rival.mahalanobis.value)
    between = " between the arms" if planned.arms else ""
    sentence = (
        f"Its final M{between} is {planned.mahalanobis.value:.3g}, against "
        f"{best.mahalanobis.value:.3g} for {best.name.lower()}, the best balanced of the usual "
        "designs."
    )
    if not planned.predictability:
        return sentence
    against = [
        f"{rival.predictability.value:.0%} under {rival.name.lower()}"
        for rival in comparison.rivals
        if rival.predictability and rival.name != COMPLETE
    ]
    if planned.arms:
        against.append(f"{max(arm.share for arm in planned.arms):.0%} by chance")
    return (
        f"{sentence} Someone who knows the past arms could guess "
        f"{planned.predictability.value:.0%} of its arms, against {_listed(against)}."
    )


def _about_remedies(comparison: RivalComparison) -> Iterator[str]:
    """A better test comes first, and the larger cohorts after it are simulated with that test."""
    with_test = ""
    for remedy in comparison.remedies:
        power = _change_in_power(comparison, remedy)
        if remedy.name == NEWEST_EDITION:
            with_test = f", also in edition {NEWEST},"
            yield f"With edition = {NEWEST}, the test would be {remedy.statistic}, with {power}."
        elif remedy.name in (ADJUSTED_TEST, REGRESSION_TEST):
            with_test = ", also with that test,"
            yield f"With the statistic {remedy.statistic}, the design would have {power}."
            if remedy.statistic == "cox":
                yield (
                    "In this simulation the arms' overall hazards are proportional, which suits "
                    "the log-rank tests. If they are proportional only between subjects with the "
                    "same covariates, as Cox's model says, cox can have much more power."
                )
        else:
            figures = [f"a final M of {remedy.mahalanobis.value:.3g}"]
            if remedy.predictability:
                figures.append(f"{remedy.predictability.value:.0%} of arms guessed")
            if power:
                figures.append(power)
            yield f"{remedy.name}{with_test} would give {_listed(figures)}."


def _change_in_power(comparison: RivalComparison, remedy: ComparedDesign) -> str | None:
    loss = remedy.shortfall
    if loss is None:
        return None
    power = f"{_power(remedy):.1%} power"
    if is_clear(-loss, comparison.batches):
        return f"{power}, a gain of {in_points(-loss)}"
    if is_clear(loss, comparison.batches):
        return f"{power}, a loss of {in_points(loss)}"
    return f"{power}, which is no clear change"


def _listed(phrases: list[str]) -> str:
    *others, last = phrases
    return f"{', '.join(others)} and {last}" if others else last


def _arm_count(design: ComparedDesign) -> int:
    return len(design.arms) if design.arms else 2


def _power(design: ComparedDesign) -> float:
    return design.powers[0].value
