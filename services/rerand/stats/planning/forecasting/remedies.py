"""Changes to a design that may gain more. They are simulated too, so that advice has figures."""

from contextlib import suppress
from typing import Any

from rerand.stats.design import AnalysisSpec, Design
from rerand.stats.design.analyses import untried_regression
from rerand.stats.design.editions import NEWEST
from rerand.stats.design.statistics import STATISTICS
from rerand.stats.design.trial import even_cohorts

NEWEST_EDITION = f"Edition {NEWEST}"
ADJUSTED_TEST = "An adjusted test"
REGRESSION_TEST = "The usual regression"
_SUBJECTS_PER_SLOT = (2, 5, 10)
"""In the larger cohorts that are tried. For two equal arms, those are of 4, 10 and 20."""


def remedies_of(design: Design, *, tested: bool) -> dict[str, Design]:
    """By name. If the design is `tested`, that is on its first outcome."""
    adjusting = with_adjusted_test(design) if tested else {}

    # Larger cohorts are tried on top of the better test.
    base = next(iter(adjusting.values()), design)
    return adjusting | larger_cohorts(base)


def usual_cohort_size(sizes: tuple[int, ...]) -> int:
    """The size of the cohort that the median subject is in."""
    counted = 0
    for size in sorted(sizes):
        counted += size
        if 2 * counted >= sum(sizes):
            break
    return size


def with_adjusted_test(design: Design) -> dict[str, Design]:
    """The design with a test that adjusts, or with a regression if its own adjusts linearly."""
    outcome = design.outcomes[0]
    if regression := untried_regression(design, outcome):
        modelled = outcome.model_copy(update={"statistic": regression})
        return {REGRESSION_TEST: design.model_copy(update={"outcomes": (modelled,)})}
    if _adjusts(design):
        return {}
    by_default = {"outcomes": (outcome.model_copy(update={"statistic": None}),)}
    with suppress(ValueError):
        newest = _changed(design, {"edition": NEWEST}).model_copy(update=by_default)
        if not _adjusts(newest):
            return {}
        if outcome.statistic is None:
            return {NEWEST_EDITION: newest}
        adjusted = outcome.model_copy(update={"statistic": _statistic(newest)})
        return {ADJUSTED_TEST: design.model_copy(update={"outcomes": (adjusted,)})}
    return {}


def larger_cohorts(design: Design) -> dict[str, Design]:
    """A method that gains nothing from cohorts gives way to rerandomization."""
    subjects = sum(design.planned_cohorts)
    uses_cohorts = design.method.balances and not design.method.in_turn
    balance = design.as_brief_json().get("balance", {})
    if uses_cohorts:
        name = "Cohorts of {}"
        smallest = 2 * usual_cohort_size(design.planned_cohorts)
        if not isinstance(design.balance.schedule, str):
            del balance["schedule"]
    else:
        name = "Rerandomization in cohorts of {}"
        smallest = 1
        balance = {"strata": design.balance.strata}

    designs = {}
    for per_slot in _SUBJECTS_PER_SLOT:
        size = per_slot * len(design.slots)
        if smallest <= size <= subjects / 2:
            changes = {"planned_cohorts": even_cohorts(subjects, size), "balance": balance}
            with suppress(ValueError):  # The design's other keys may not allow it.
                designs[name.format(size)] = _changed(design, changes | {"waiting_list": None})
    return designs


def _changed(design: Design, changes: dict[str, Any]) -> Design:
    """It is checked without its outcomes, since a simulation may have made one up."""
    keys: dict[str, Any] = design.as_brief_json() | changes | {"outcomes": []}
    keys.get("analysis", {}).pop("prespecified", None)
    return Design.model_validate(keys).model_copy(update={"outcomes": design.outcomes})


def _statistic(design: Design) -> str:
    return str(design.settle(AnalysisSpec()).statistic)


def _adjusts(design: Design) -> bool:
    return STATISTICS[_statistic(design)].adjusts
