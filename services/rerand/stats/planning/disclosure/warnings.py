"""When a blinded trial is told that one known arm would tell much, and what to change."""

from collections.abc import Iterator
from functools import lru_cache

from rerand.stats.allocation.coding import CodedCohort
from rerand.stats.design import Design
from rerand.stats.planning.disclosure import outlook
from rerand.stats.planning.disclosure.measure import Disclosure
from rerand.stats.planning.disclosure.outlook import EnrollmentProgress

_MUCH = 0.6
"""Of the way from guessing the larger arm to certainty. At 1:1 that is 80% of guesses right."""
_MOST = 0.5
"""Of a cohort's subjects. Strata put a few in pairs by chance, which is no cause for a warning."""
_COUNTS_DECIDE = 4
"""Up to this size, it is the arms' counts that give a cohort away, and not its balancing."""

_PAIRED = "the emergency unblinding of most subjects would give away at least one other arm."
_AMPLE = 30
"""A cohort of this size stays well short of a warning, even with nearly as many covariates."""
_UNKNOWN = (
    "This design is too large to check how much one emergency unblinding would tell about the "
    f"other arms. To be safe, plan cohorts of {_AMPLE} or more subjects."
)


@lru_cache(maxsize=1024)
def design_warnings(design: Design, progress: EnrollmentProgress) -> tuple[str, ...]:
    """About the cohorts that a blinded trial has yet to enroll."""
    if not design.blinded:
        return ()
    measured = []
    for sizes, budgets in _riskiest(design, progress):
        if found := outlook.of_planned(design, sizes, budgets):
            measured.append((found, sizes))
        elif 1 < sizes[-1] < _AMPLE:
            return (_UNKNOWN,)
    if not measured:
        return ()
    found, sizes = max(measured, key=lambda pair: pair[0].guessed)
    if _tells_much(design, found):
        return (_planned_warning(design, sizes, _risk(design, found, sizes[-1])),)
    for found, sizes in measured:
        if found.paired > _MOST:
            return (_planned_warning(design, sizes, _PAIRED),)
    return ()


def cohort_warning(cohort: CodedCohort, progress: EnrollmentProgress) -> str | None:
    """About a cohort that is about to be enrolled.

    Pairs are left to the design's warning, since whoever enrolls can do nothing about them.
    """
    design = cohort.design
    if not design.blinded or not 0 < len(cohort) <= outlook.LARGEST_COHORT:
        return None
    found = outlook.of_submitted(cohort, progress)
    if found is None or not _tells_much(design, found):
        return None
    advice = "wait for more subjects and enroll them together"
    if len(cohort) > _COUNTS_DECIDE and design.has_budget:
        advice += ", or ask an investigator to lower this cohort's budget"
    return f"In this cohort, {_risk(design, found, len(cohort))} To protect the blind, {advice}."


def _riskiest(
    design: Design, progress: EnrollmentProgress
) -> Iterator[tuple[list[int], list[int]]]:
    """For each cohort that is worth simulating, the sizes and budgets up to it.

    They are the next, which has least past to hide behind; the last, which has most draws; the one
    with the fewest allocations for each draw; and the next cut of a waiting list.
    """
    past = progress.sizes(design)
    sizes = [*past, *design.planned_cohorts[len(past) :]]
    budgets = outlook.budgets_for(design, sizes, progress.spent)

    def allocations_left(place: int) -> float:
        return design.possible_allocations(sizes[place]) / budgets[place]

    if to_come := range(len(past), len(sizes)):
        with_mates = [place for place in to_come if sizes[place] > 1]
        narrowest = min(with_mates, key=allocations_left, default=to_come[0])
        for place in sorted({to_come[0], narrowest, to_come[-1]}):
            yield sizes[: place + 1], budgets[: place + 1]
    if design.waiting_list and design.waiting_list.cohort_size:
        with_cut = [*past, design.waiting_list.cohort_size]
        yield with_cut, outlook.budgets_for(design, with_cut, progress.spent)


def _tells_much(design: Design, found: Disclosure) -> bool:
    blind_guess = _blind_guess(design)
    return found.guessed >= blind_guess + _MUCH * (1 - blind_guess)


def _blind_guess(design: Design) -> float:
    return float(max(design.share, 1 - design.share))


def _planned_warning(design: Design, sizes: list[int], risk: str) -> str:
    """About the last of these cohorts."""
    size = sizes[-1]
    subjects = "1 subject" if size == 1 else f"{size:,} subjects"
    advice = _advice(design, size)
    return f"In cohort {len(sizes):,}, of {subjects}, {risk} To protect the blind, {advice}."


def _advice(design: Design, size: int) -> str:
    """No amendment changes the method or the covariates. That takes a trial yet to be created."""
    other_method = 'create the trial with the method "rerandomization"'
    if size > _COUNTS_DECIDE and design.method.makes_pairs:
        return f"{other_method}, which makes no pairs"
    choices = ["plan larger cohorts"]
    if size > _COUNTS_DECIDE and design.has_budget:
        choices.append("give this one fewer draws (balance.budget or balance.schedule)")
        if 2 * (design.width + design.most_strata) > size:
            choices.append("create the trial with fewer covariates or strata")
    elif size > _COUNTS_DECIDE and design.method.revises_first_draw:
        choices.append(other_method)
    return ", or ".join(choices)


def _risk(design: Design, found: Disclosure, size: int) -> str:
    others = "the other arms" if size > 1 else "the arms just before it"
    usual = _rough_percent(found.guessed)
    worst = _rough_percent(found.at_worst)
    share = f"about {usual}%" if worst == usual else f"about {usual}%, and at worst {worst}%,"
    return (
        "one emergency unblinding would let someone who knows the covariates guess "
        f"{share} of {others}, against {_blind_guess(design):.0%} by chance."
    )


def _rough_percent(share: float) -> int:
    """To the nearest 5, since the simulation is no more precise than that."""
    return 5 * round(20 * share)
