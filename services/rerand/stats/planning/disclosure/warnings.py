"""When a blinded trial is told that one known arm would tell much, and what to change.

Every member sees these warnings, so none depends on a key that the design conceals.
"""

from collections.abc import Iterator
from functools import lru_cache

from rerand.stats.allocation.coding import CodedCohort
from rerand.stats.design import Design, blind_floor
from rerand.stats.design.concealed import without_concealed
from rerand.stats.planning.disclosure import outlook
from rerand.stats.planning.disclosure.measure import Disclosure
from rerand.stats.planning.disclosure.outlook import EnrollmentProgress

_GUESSING_LIMIT = 0.6
"""A warning is due this far from a blind guess towards certainty. At 1:1 that is 80% right."""
_PAIRED_LIMIT = 0.5
"""A warning is due if over this share of a cohort is paired. Strata pair a few by chance."""
_COUNTS_DECIDE = 2
"""Up to this many in each slot, it is the counts that give a cohort away, and not its balancing."""

_PAIRED_RISK = "the emergency unblinding of most subjects would give away at least one other arm."
_SAFE_SIZE = 30
"""A cohort of this size stays well short of a warning, even with nearly as many covariates."""
_TOO_LARGE_TO_CHECK = (
    "This design is too large to check how much one emergency unblinding would tell about the "
    f"other arms. To be safe, plan cohorts of {_SAFE_SIZE} or more subjects."
)


@lru_cache(maxsize=1024)
def design_warnings(design: Design, progress: EnrollmentProgress) -> tuple[str, ...]:
    """At most one warning, about the cohorts that a blinded trial has yet to enroll."""
    if not _is_checked(design):
        return ()
    design = without_concealed(design)
    measured = []
    for sizes, budgets in _riskiest(design, progress):
        disclosure = outlook.of_planned(design, sizes, budgets)
        if disclosure:
            measured.append((disclosure, sizes))
        elif blind_floor.applies(design):
            # The floor needs no check, but it cannot help pairs.
            if _is_in_pairs(design, sizes[-1]):
                return (_planned_warning(design, sizes, _PAIRED_RISK),)
        elif 1 < sizes[-1] < _SAFE_SIZE:
            return (_TOO_LARGE_TO_CHECK,)
    if not measured:
        return ()

    disclosure, sizes = max(measured, key=lambda pair: pair[0].guessed)
    if _is_too_guessable(design, disclosure):
        risk = _risk(design, disclosure, sizes[-1])
        return (_planned_warning(design, sizes, risk),)
    for disclosure, sizes in measured:
        if disclosure.paired > _PAIRED_LIMIT:
            return (_planned_warning(design, sizes, _PAIRED_RISK),)
    return ()


def cohort_warning(cohort: CodedCohort, progress: EnrollmentProgress) -> str | None:
    """A warning about a cohort that is about to be enrolled.

    Pairs are left to the design's warning, since whoever enrolls can do nothing about them.
    """
    if not _is_checked(cohort.design) or not 0 < len(cohort) <= outlook.LARGEST_COHORT:
        return None
    design = without_concealed(cohort.design)
    disclosure = outlook.of_submitted(CodedCohort(design, cohort.coded), progress)
    if disclosure is None or not _is_too_guessable(design, disclosure):
        return None
    advice = "wait for more subjects and enroll them together"
    if _balancing_tells(design, len(cohort)) and design.has_budget:
        advice += ", or ask an investigator to lower this cohort's budget"
    risk = _risk(design, disclosure, len(cohort))
    return f"In this cohort, {risk} To protect the blind, {advice}."


def _is_checked(design: Design) -> bool:
    """What a method that takes subjects in turn tells is all down to its concealed keys."""
    return design.blinded and not design.method.in_turn


def _is_in_pairs(design: Design, size: int) -> bool:
    if design.method.makes_pairs:
        return size > 1
    has_two_equal_slots = len(design.open_slots) == 2 and design.has_equal_slots
    return size == 2 and has_two_equal_slots


def _balancing_tells(design: Design, size: int) -> bool:
    return size > _COUNTS_DECIDE * len(design.open_slots)


def _riskiest(
    design: Design, progress: EnrollmentProgress
) -> Iterator[tuple[list[int], list[int]]]:
    """For each cohort that is worth simulating, the sizes and budgets up to it.

    They are the next, which has the fewest subjects before it; the last, which has most draws;
    the one with the fewest allocations for each draw; and the next cut of a waiting list.
    """
    past = progress.sizes(design)
    sizes = [*past, *design.planned_cohorts[len(past) :]]
    budgets = outlook.budgets_for(design, sizes, progress.spent)

    def allocations_left(index: int) -> float:
        return design.possible_allocations(sizes[index]) / budgets[index]

    to_come = range(len(past), len(sizes))
    if to_come:
        not_alone = [index for index in to_come if sizes[index] > 1]
        narrowest = min(not_alone, key=allocations_left, default=to_come[0])
        for index in sorted({to_come[0], narrowest, to_come[-1]}):
            yield sizes[: index + 1], budgets[: index + 1]
    if design.waiting_list and design.waiting_list.cohort_size:
        with_cut = [*past, design.waiting_list.cohort_size]
        yield with_cut, outlook.budgets_for(design, with_cut, progress.spent)


def _is_too_guessable(design: Design, disclosure: Disclosure) -> bool:
    blind_guess = _blind_guess(design)
    return disclosure.guessed >= blind_guess + _GUESSING_LIMIT * (1 - blind_guess)


def _blind_guess(design: Design) -> float:
    """The share of right guesses for someone who always names the largest open arm."""
    return float(max(design.chances))


def _planned_warning(design: Design, sizes: list[int], risk: str) -> str:
    """The warning about the last of these cohorts."""
    size = sizes[-1]
    subjects = "1 subject" if size == 1 else f"{size:,} subjects"
    advice = _advice(design, size)
    return f"In cohort {len(sizes):,}, of {subjects}, {risk} To protect the blind, {advice}."


def _advice(design: Design, size: int) -> str:
    """No amendment changes the method or the covariates. That takes a trial yet to be created."""
    other_method = 'create the trial with the method "rerandomization"'
    balancing_tells = _balancing_tells(design, size)
    if balancing_tells and design.method.makes_pairs:
        return f"{other_method}, which makes no pairs"
    choices = ["plan larger cohorts"]
    if balancing_tells and design.has_budget:
        choices.append("give this one fewer draws (balance.budget or balance.schedule)")
        if len(design.open_slots) * (design.width + design.most_strata) > size:
            choices.append("create the trial with fewer covariates or strata")
    elif balancing_tells and design.method.revises_first_draw:
        choices.append(other_method)
    return ", or ".join(choices)


def _risk(design: Design, disclosure: Disclosure, size: int) -> str:
    others = "the other arms" if size > 1 else "the arms just before it"
    usual = _rough_percent(disclosure.guessed)
    worst = _rough_percent(disclosure.at_worst)
    share = f"about {usual}%" if worst == usual else f"about {usual}%, and at worst {worst}%,"
    return (
        "one emergency unblinding would let someone who knows the covariates guess "
        f"{share} of {others}, against {_blind_guess(design):.0%} by chance."
    )


def _rough_percent(share: float) -> int:
    """To the nearest 5, since the simulation is no more precise than that."""
    return 5 * round(20 * share)
