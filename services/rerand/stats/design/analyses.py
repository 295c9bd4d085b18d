"""Filling in what a request for an analysis leaves out, from the design."""

from collections.abc import Iterator, Sequence

from rerand.faults import Fault, InputError
from rerand.stats.design.arms import ContrastKeys
from rerand.stats.design.base import repeats
from rerand.stats.design.keys import DesignKeys
from rerand.stats.design.outcomes import AnalysisSpec, Outcome, Weighting
from rerand.stats.design.statistics import REGRESSIONS, STATISTICS

Chosen = tuple[ContrastKeys, ...] | None

_NOT_VALID = "The analysis is not valid"


def find_outcome(design: DesignKeys, name: str | None) -> Outcome:
    """The outcome of this name, or with no name the primary one."""
    for outcome in design.outcomes:
        if name is None or name == outcome.name:
            return outcome
    names = ", ".join(outcome.name for outcome in design.outcomes) or "none"
    fault = Fault(f"Unknown outcome. The design has: {names}", column="outcome")
    raise InputError(_NOT_VALID, [fault])


def planned_analyses(design: DesignKeys) -> list[AnalysisSpec]:
    """Each outcome's own analysis, and then the further ones that the design lists."""
    own = [AnalysisSpec(outcome=outcome.name) for outcome in design.outcomes]
    further = design.analysis.prespecified or ()
    return [*own, *further]


def settle(design: DesignKeys, asked: AnalysisSpec) -> AnalysisSpec:
    """The analysis with all its defaults spelled out. One that does not suit is refused."""
    outcome = find_outcome(design, asked.outcome)
    alternative = asked.alternative or outcome.alternative

    weighting = asked.weighting or outcome.weighting
    if weighting is None and design.clusters:
        weighting = "equal"

    # An outcome's margin holds only for that outcome's own alternative.
    margin = asked.margin
    if margin is None and alternative == outcome.alternative:
        margin = outcome.margin

    default_statistic = _default_statistic(design, outcome, weighting)
    settled = AnalysisSpec(
        outcome=outcome.name,
        statistic=asked.statistic or outcome.statistic or default_statistic,
        alternative=alternative,
        margin=margin or None,
        level=asked.level or design.analysis.level,
        weighting=weighting,
        contrasts=_settled_contrasts(design, asked.contrasts),
    )
    faults = list(_faults(design, outcome, settled))
    if faults:
        raise InputError(_NOT_VALID, faults)
    return settled


def untried_regression(design: DesignKeys, outcome: Outcome) -> str | None:
    """The outcome's usual regression, if it is adjusted for covariates by some other statistic."""
    regression = REGRESSIONS.get(outcome.type)
    planned = settle(design, AnalysisSpec(outcome=outcome.name)).statistic
    has_slopes = len(design.adjustment_set(outcome)) > len(design.stratified)
    adjusts = STATISTICS[str(planned)].adjusts and has_slopes
    if design.clusters or not adjusts or planned == regression:
        return None
    return regression


def statistic_advice(design: DesignKeys) -> str | None:
    """For the author of a design whose primary outcome is left to a default that may lose power."""
    if not design.outcomes or design.outcomes[0].statistic:
        return None
    primary = design.outcomes[0]
    regression = untried_regression(design, primary)
    if regression is None:
        return None
    return (
        f'If the covariates predict {primary.name} strongly, statistic = "{regression}" can have '
        "much more power than its default test. docs/adjusting.md says how to choose."
    )


def _settled_contrasts(design: DesignKeys, asked: Chosen) -> Chosen:
    """None for the design's own contrasts, and otherwise those asked for.

    Names and order change no result, so a set that the design plans takes the design's wording.
    """
    if asked is None:
        return None
    faults = [Fault(cause, column="contrasts") for cause in contrast_problems(design, asked)]
    if faults:
        raise InputError(_NOT_VALID, faults)

    wanted = _signatures(asked)
    own = design.analysis.contrasts
    if not own and not design.factors:
        *treatments, control = design.arm_names
        own = tuple(ContrastKeys(arms=(treatment, control)) for treatment in treatments)
    if _signatures(own) == wanted:
        return None
    for planned in design.analysis.prespecified or ():
        if _signatures(planned.contrasts) == wanted:
            return planned.contrasts
    return asked


def _signatures(chosen: Chosen) -> list[list[tuple[str, float]]]:
    return sorted(keys.signature for keys in chosen or ())


def contrast_problems(design: DesignKeys, contrasts: Sequence[ContrastKeys]) -> Iterator[str]:
    """What is wrong with these contrasts, of the design's own or of a request."""
    if not contrasts:
        return
    if len(design.arms) == 2:
        yield "a trial of two arms has only one comparison, so it takes no contrasts"
        return
    named = dict.fromkeys(name for keys in contrasts for name in keys.weights_by_name)
    unknown = [name for name in named if name not in design.arm_names]
    for name in unknown:
        yield f"{name} is not an arm. The arms are: {', '.join(design.arm_names)}"
    if not unknown:
        yield from repeats("contrast", [contrast.name for contrast in design.contrasts(contrasts)])


def _default_statistic(design: DesignKeys, outcome: Outcome, weighting: Weighting | None) -> str:
    defaults = design.defaults
    is_small = _is_small(design, outcome)
    if outcome.time and is_small:
        return defaults.statistic_for_time_to_event_in_small_trials
    if outcome.time:
        return defaults.statistic_for_time_to_event
    if weighting not in (None, "equal"):
        return defaults.statistic_with_cluster_weights
    if is_small:
        return defaults.statistic_in_small_trials
    if design.has_equal_arms:
        return defaults.statistic_at_equal_arms
    return defaults.statistic_at_unequal_arms


def _is_small(design: DesignKeys, outcome: Outcome) -> bool:
    """Whether too few subjects are planned to fit a slope for each column without shrinking it.

    Unequal arms count as twice the smaller one, since slopes may be fitted within each arm.
    """
    subjects = 2 * min(design.shares) * sum(design.planned_cohorts)
    columns = len(design.adjusted_columns(outcome))
    return subjects < design.defaults.small_below * columns


def _faults(design: DesignKeys, outcome: Outcome, settled: AnalysisSpec) -> Iterator[Fault]:
    for key, cause in outcome.objections(settled):
        yield Fault(cause, column=key)
    if not design.clusters:
        if settled.weighting:
            yield Fault("Only a trial of clusters has weights", column="weighting")
    elif settled.weighting == "size" and not design.clusters.size:
        yield Fault("The design needs clusters.size for this", column="weighting")
    if design.clusters and not STATISTICS[str(settled.statistic)].takes_clusters:
        yield Fault("A trial of clusters cannot use this statistic", column="statistic")
