"""Whether a design's arms, columns, sites and analyses agree with one another.

Each function yields a message for every problem that it finds.
"""

from collections.abc import Iterator

from rerand import limits
from rerand.faults import InputError
from rerand.stats.design import analyses
from rerand.stats.design.arms import factorial_arm_names
from rerand.stats.design.base import repeats
from rerand.stats.design.keys import DesignKeys


def arm_problems(design: DesignKeys) -> Iterator[str]:
    if not 2 <= len(design.arms) <= limits.ARMS:
        yield f"arms: there must be from 2 to {limits.ARMS} arms"
    elif max(design.shares) > limits.RATIO * min(design.shares):
        yield f"arms: the ratio of the weights is limited to {limits.RATIO}:1"
    yield from repeats("arm", design.arm_names)
    yield from _factor_problems(design)
    yield from _closure_problems(design)
    for cause in analyses.contrast_problems(design, design.analysis.contrasts or ()):
        yield f"analysis.contrasts: {cause}"


def _factor_problems(design: DesignKeys) -> Iterator[str]:
    if not design.factors:
        return
    yield from repeats("factor", [factor.name for factor in design.factors])
    names = factorial_arm_names(design.factors)
    if design.arm_names != names:
        yield f"arms: leave them out, or name them as the factors do: {'; '.join(names)}"


def _closure_problems(design: DesignKeys) -> Iterator[str]:
    if not design.closed_arms:
        return
    if design.factors:
        yield "arms: a factorial trial cannot close one, since each main effect needs them all"
    elif design.arms[-1].closed:
        yield "arms: the last is the control, so it cannot be closed"
    elif len(design.open_arms) < 2:
        yield "arms: two must stay open. To stop the trial, close enrollment"


def column_problems(design: DesignKeys) -> Iterator[str]:
    yield from repeats("column", _column_names(design))
    yield from repeats("outcome", [outcome.name for outcome in design.outcomes])

    shared = design.outcome_columns
    for outcome in design.outcomes:
        for column in outcome.columns:
            if column.levels != shared[column.name].levels:
                yield f"outcomes: those that share the column {column.name} need the same levels"

    width = len(design.columns)
    if width > limits.CODED_COVARIATES:
        yield f"covariates: {width} once coded; the limit is {limits.CODED_COVARIATES}"


def _column_names(design: DesignKeys) -> list[str]:
    """Every name and alias by which a file can head a column."""
    names = [design.id_column]
    names += design.id_aliases or ()
    names += design.site_aliases or ()
    if design.site_column and not design.site_covariate:
        names.append(design.site_column)
    if design.clusters:
        names.append(design.clusters.patient_column)
    for covariate in design.covariates:
        names.append(covariate.name)
        names += covariate.aliases or ()
    for column in design.outcome_columns.values():
        names.append(column.name)
        names += column.aliases
    names += design.confirmations or ()
    return names


def site_problems(design: DesignKeys) -> Iterator[str]:
    yield from repeats("site", design.sites or ())

    covariate = design.site_covariate
    if design.sites and (covariate or not design.site_column):
        yield "sites: needs a site_column that is not a covariate, whose levels would list them"
    if covariate and (covariate.type != "categorical" or covariate.missing != "refuse"):
        yield "site_column: as a covariate, it must be categorical and never missing"
    if not design.site_column:
        yield from design.misplaced("a design with a site_column", "site_aliases", "site_ceilings")

    for site in design.site_ceilings or ():
        if design.known_sites and site not in design.known_sites:
            yield f"site_ceilings: {site} is not one of the sites"


def analysis_problems(design: DesignKeys) -> Iterator[str]:
    if design.clusters:
        size_column = design.clusters.size
        if size_column and not _is_always_positive(design, size_column):
            yield "clusters.size: must be a continuous covariate, never missing, with min > 0"
        if any(outcome.time for outcome in design.outcomes):
            yield "outcomes: a trial of clusters cannot test a time to event"

    for asked in analyses.planned_analyses(design):
        try:
            analyses.settle(design, asked)
        except InputError as error:
            for fault in error.faults:
                yield f"The analysis of {asked.outcome}: {fault}"


def _is_always_positive(design: DesignKeys, name: str) -> bool:
    """Whether there is a continuous covariate of this name that is never missing, zero or less."""
    for covariate in design.covariates:
        if covariate.name == name:
            is_positive = covariate.min is not None and covariate.min > 0
            return is_positive and not covariate.levels and covariate.missing == "refuse"
    return False
