"""Rough seconds of one core, from sizes alone. They bound a job before it is accepted."""

import math
from collections.abc import Sequence

from rerand.stats.design import AnalysisSpec, Design, workload
from rerand.stats.planning.forecasting.bulk import has_bulk_form
from rerand.stats.planning.forecasting.bulk.lin import LARGE_ARM
from rerand.stats.planning.forecasting.bulk.many_arms import has_many_arm_form
from rerand.stats.planning.forecasting.contest import TRIALS_PER_ROUND, Contest, contest_in
from rerand.stats.planning.forecasting.guessing import CONTINUATIONS, HISTORIES
from rerand.stats.planning.forecasting.rivals import RIVALS
from rerand.stats.planning.forecasting.scenario import PLANNED, Study
from rerand.stats.planning.promises import plan

_COLUMNS_AT_ONCE = 16
"""The kernel scores a draw on this many columns in one step."""
_FITTED_ONCE = ("logistic", "cox")
"""These statistics fit one model by Newton's method, and score every run against it."""


def setting_up(design: Design, sizes: Sequence[int]) -> float:
    """Whitening and matching these cohorts, once for all runs."""
    width = len(design.columns)
    by_cohort = []
    for size in sizes:
        whitening = 5e-9 * width**2 * (size + width)
        matching = 2e-8 * size**3 if design.method.matched else 0
        turns = 1e-4 * size if design.method.in_turn else 0
        by_cohort.append(5e-4 + whitening + matching + turns)
    return sum(by_cohort)


def one_run(design: Design, sizes: Sequence[int], budgets: Sequence[int]) -> float:
    """Allocating these cohorts once. Any that have no budget of their own take the last."""
    width = len(design.columns)
    strata = _strata(design)
    column_blocks = math.ceil(width / _COLUMNS_AT_ONCE)
    if design.balance.distance == "per-stratum":
        column_blocks *= strata
    threshold = _one_threshold(design)
    slots = len(design.slots)
    two_arm_draws = 1 if slots == 2 else 2 * (slots - 1)  # What one draw costs, in those.

    total = 0.0
    for index, size in enumerate(sizes):
        budget = budgets[min(index, len(budgets) - 1)]
        groups = min(size, strata)
        if design.method.in_turn:
            drawing = size * (2e-7 + 1e-8 * workload.counts_read(design))
        elif design.method.revises_first_draw and budget > 1:
            drawing = 2e-9 * size**2.5
        else:
            drawing = budget * two_arm_draws * 1e-9 * (10 * groups + 0.25 * size * column_blocks)
        updating = 3e-9 * width * (size + width * groups * (slots - 1))
        total += threshold + drawing + updating
    return total


def one_test(design: Design, statistic: str | None, subjects: int, runs: int) -> float:
    """One randomization test. Other statistics are taken to cost what a difference does."""
    width = len(design.columns)
    fitting = 0.0
    if statistic == "log-rank":
        per_run = 1e-8 * subjects
    elif statistic in _FITTED_ONCE:
        fitting = 2e-3 + 1e-8 * subjects * width**2
        per_run = subjects * (3e-8 + 2e-10 * width)
    elif statistic == "adjusted-log-rank":
        per_run = 4e-6 + 2e-7 * width**2 + subjects * (1e-7 + 6e-9 * width + 2e-10 * width**2)
    elif statistic == "adjusted":
        per_run = 4e-6 + 2e-7 * width**2 + subjects * (3e-8 + 2e-10 * width**2)
    else:
        passes = 2 if design.method.matched else 1
        per_run = 3e-7 * _strata(design) + 3e-9 * subjects * passes
    numbering_strata = 2e-6 * subjects if design.balance.strata else 0
    return 3e-4 + fitting + numbering_strata + runs * per_run


def of_outcome(design: Design, spec: AnalysisSpec, subjects: int, runs: int) -> float:
    """All the p-values of one outcome. More than two arms have one for each contrast too."""
    seconds = one_test(design, spec.statistic, subjects, runs)
    if len(design.arms) == 2:
        return seconds
    passes = len(design.arms) + len(design.contrasts(spec.contrasts))
    return passes * (seconds + 7e-4 + 3e-9 * subjects * runs)


def of_parts(study: Study) -> list[float]:
    """The cost of each part of a study, in the order of their numbers."""
    by_design = {name: _one_part(study, name) for name in study.designs}
    if contest := contest_in(study):
        by_design[PLANNED] += of_contest(contest)
    return [by_design[name] for _, name in study.parts]


def of_contest(contest: Contest) -> float:
    """The cost of one batch of a comparison."""
    study = contest.study
    total = 0.01 if study.scenario.sd else 0.08
    for name in contest.names:
        total += _allocating_in_contest(contest, name)
        if contest.effects:
            rounds = contest.rounds * len(contest.arm_effects) + (name in RIVALS)
            total += rounds * sum(_one_round(contest, each) for each in contest.statistics(name))
    return total


def _allocating_in_contest(contest: Contest, name: str) -> float:
    study = contest.study
    if name in RIVALS:
        counts_read = len(study.design.covariates) * (len(study.design.arms) - 1)
        return study.subjects * (2e-5 + 4e-9 * contest.runs * counts_read)
    design = study.designs[name]
    sizes = study.sizes[name]
    is_guessed = name in contest.guessed
    runs = contest.runs + CONTINUATIONS * is_guessed
    passes = 1 + is_guessed
    return passes * setting_up(design, sizes) + runs * one_run(design, sizes, plan(design).budgets)


def _one_round(contest: Contest, statistic: str) -> float:
    """Testing one round of trials by one statistic."""
    study = contest.study
    design = study.design
    is_weighted = study.analysis.weighting not in (None, "equal")
    width = len(design.columns)
    smaller_arm = min(design.shares) * study.subjects * (1 - study.scenario.dropout)
    is_in_bulk = has_bulk_form(statistic)
    if study.has_many_arms:
        is_in_bulk = has_many_arm_form(statistic, smaller_arm, width)
    if is_weighted or not is_in_bulk:
        spec = study.analysis.model_copy(update={"statistic": statistic})
        return TRIALS_PER_ROUND * of_outcome(design, spec, study.subjects, contest.runs)

    cells = TRIALS_PER_ROUND * contest.runs
    seconds = 1e-3 + cells * (1e-8 + 2e-10 * study.subjects) + 1e-9 * study.subjects * width**2
    if study.has_many_arms:
        tables = len(design.arms) - 1 + len(design.contrasts(study.analysis.contrasts))
        seconds += tables * (1.5e-3 + cells * (2e-8 + 2e-10 * study.subjects))
    elif statistic == "adjusted" and smaller_arm < 1.1 * LARGE_ARM * (width + 1):
        seconds += cells * study.subjects * (4e-9 + 3e-10 * width)
    if statistic in _FITTED_ONCE:
        per_trial = 1.5e-7 * width**2 + study.subjects * (2e-7 + 3e-10 * width**2)
        seconds += TRIALS_PER_ROUND * per_trial
    return seconds


def _one_part(study: Study, design_name: str) -> float:
    scenario = study.scenario
    design = study.designs[design_name]
    sizes = study.sizes[design_name]

    patients = study.subjects * (scenario.cluster_size or 1)
    spec = study.spec or AnalysisSpec()
    test = of_outcome(design, spec, study.subjects, study.runs) + 5e-8 * patients
    if study.spec and study.spec.margin and not scenario.sd:  # Then an interval decides.
        interval = 5e-3 + 1e-9 * study.runs * study.subjects * len(design.columns)
        test += interval * len(design.contrasts(spec.contrasts))

    # The cohorts are set up again for the guesses, and each trial is tested again with no effect.
    runs = study.runs + scenario.trials_per_batch + HISTORIES * CONTINUATIONS
    return (
        0.02
        + 2 * setting_up(design, sizes)
        + runs * one_run(design, sizes, plan(design).budgets)
        + 2 * scenario.trials_per_batch * test
    )


def _one_threshold(design: Design) -> float:
    """Finding one cohort's threshold in one run. It is cheapest where Lemma 1 gives it."""
    is_plain = design.is_mahalanobis and not design.method.matched and not design.balance.strata
    if is_plain or not design.has_threshold:
        return 5e-6
    width = len(design.columns) * design.slot_freedom
    if design.distance.common_bound:
        return 2e-5 + 2e-7 * width**3
    return 2e-5 + 2e-6 * width


def _strata(design: Design) -> int:
    stratifiers = [each for each in design.covariates if each.name in design.balance.strata]
    return math.prod(covariate.width + 1 for covariate in stratifiers)
