"""Whether each outcome's `adjust_for` makes sense with the rest of a design.

Each function yields a message for every problem that it finds.
"""

import difflib
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice

from rerand.stats.design import analyses
from rerand.stats.design.keys import DesignKeys
from rerand.stats.design.outcomes import Outcome
from rerand.stats.design.statistics import STATISTICS, statistics_for
from rerand.text import fold

_MOST_PROBLEMS = 20
"""Looking for what an unknown name may have meant takes time, and a design can hold thousands."""


def problems(design: DesignKeys) -> Iterator[str]:
    return islice(_all_problems(design), _MOST_PROBLEMS)


def _all_problems(design: DesignKeys) -> Iterator[str]:
    for number, outcome in enumerate(design.outcomes, 1):
        for cause in chain(_name_problems(design, outcome), _statistic_problems(design, outcome)):
            yield f"outcomes[{number}].adjust_for: {cause}"


def _name_problems(design: DesignKeys, outcome: Outcome) -> Iterator[str]:
    covariate_names = {covariate.name for covariate in design.covariates}
    for name, count in Counter(outcome.adjust_for or ()).items():
        if name not in covariate_names:
            yield _why_unknown(design, name)
        elif count > 1:
            yield f"{name} is listed more than once"


def _statistic_problems(design: DesignKeys, outcome: Outcome) -> Iterator[str]:
    """An adjustment set that no planned analysis reads would be silently ignored."""
    if not outcome.adjust_for:
        return
    planned = [
        analyses.settle(design, asked)
        for asked in analyses.planned_analyses(design)
        if analyses.find_outcome(design, asked.outcome) is outcome
    ]
    if any(STATISTICS[str(spec.statistic)].adjusts for spec in planned):
        return

    own = planned[0]
    cause = f"its statistic, {own.statistic}, does not adjust"
    if own.weighting not in (None, "equal"):
        yield f"{cause}, and none that does takes weights for clusters"
    else:
        adjusting = [name for name in statistics_for(outcome.type) if STATISTICS[name].adjusts]
        yield f"{cause}. Give the outcome a statistic that does: {', '.join(adjusting)}"


def _why_unknown(design: DesignKeys, name: str) -> str:
    outcome_names = [*design.outcome_columns, *(outcome.name for outcome in design.outcomes)]
    if fold(name) in map(fold, outcome_names):
        return f"{name} is an outcome. Only what is known before randomization can be adjusted for"

    cause = f"{name} is not a covariate."
    meant = _nearest_covariate(design, name)
    if meant:
        cause += f" Did you mean {meant}?"
    return (
        f"{cause} To adjust for a baseline column without balancing on it, list it under "
        "covariates with balance = false when the trial is created"
    )


def _nearest_covariate(design: DesignKeys, name: str) -> str | None:
    """The covariate with a name like this one, or with this as an alias."""
    names = {fold(covariate.name): covariate.name for covariate in design.covariates}
    for covariate in design.covariates:
        if name in (covariate.aliases or ()):
            return covariate.name
    nearest = difflib.get_close_matches(fold(name), names, n=1, cutoff=0.8)
    return names[nearest[0]] if nearest else None
