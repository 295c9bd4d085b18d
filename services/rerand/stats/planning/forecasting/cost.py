"""Rough seconds of one core, from sizes alone. They bound a job before it is accepted."""

import math
from collections.abc import Sequence

from rerand.stats.design import Design
from rerand.stats.planning.forecasting.guessing import CONTINUATIONS, HISTORIES
from rerand.stats.planning.forecasting.scenario import Study
from rerand.stats.planning.promises import plan


def setting_up(design: Design, sizes: Sequence[int]) -> float:
    """Whitening and matching, once for all runs."""
    width, matches = len(design.columns), design.method.matched
    return sum(5e-4 + 5e-9 * width**2 * (n + width) + 2e-8 * n**3 * matches for n in sizes)


def one_run(design: Design, sizes: Sequence[int], budgets: Sequence[int]) -> float:
    width, balance, total = len(design.columns), design.balance, 0.0
    lanes = math.ceil(width / 16) * (_strata(design) if balance.distance == "per-stratum" else 1)
    threshold = 5e-6
    if design.has_threshold and (balance.strata or not _plain(design)):
        threshold = 2e-5 + (2e-7 * width**3 if design.distance.common_bound else 2e-6 * width)
    for k, size in enumerate(sizes):
        budget = budgets[min(k, len(budgets) - 1)]
        groups = min(size, _strata(design))
        draws = 2e-9 * size**2.5 if design.method.revises_first_draw and budget > 1 else 0
        draws = draws or budget * 1e-9 * (10 * groups + 0.25 * size * lanes)
        total += threshold + draws + 3e-9 * width * (size + width * groups)
    return total


def one_test(design: Design, statistic: str | None, subjects: int, runs: int) -> float:
    width = len(design.columns)
    per_run = 3e-7 * _strata(design) + 3e-9 * subjects * (1 + design.method.matched)
    if statistic == "log-rank":
        per_run = 1e-8 * subjects
    elif statistic == "adjusted":
        per_run = 4e-6 + 2e-7 * width**2 + subjects * (3e-8 + 2e-10 * width**2)
    return 3e-4 + 2e-6 * subjects * bool(design.balance.strata) + runs * per_run


def of_parts(study: Study) -> list[float]:
    scenario, costs = study.scenario, {}
    runs = study.runs + scenario.trials_per_batch + HISTORIES * CONTINUATIONS
    statistic = study.question.statistic if study.question else None
    patients = study.subjects * (scenario.cluster_size or 1)
    for name, design in study.designs.items():
        sizes = study.sizes[name]
        test = one_test(design, statistic, study.subjects, study.runs) + 5e-8 * patients
        if study.question and study.question.margin and not scenario.sd:  # an interval decides
            test += 5e-3 + 1e-9 * study.runs * study.subjects * len(design.columns)
        costs[name] = (
            0.02
            + 2 * setting_up(design, sizes)
            + runs * one_run(design, sizes, plan(design).budgets)
            + 2 * scenario.trials_per_batch * test
        )
    return [costs[name] for _, name in study.parts]


def _plain(design: Design) -> bool:
    return design.is_mahalanobis and not design.method.matched


def _strata(design: Design) -> int:
    return math.prod(c.width + 1 for c in design.covariates if c.name in design.balance.strata)
