"""Ways to allocate a cohort. Each module here is one value of `balance.method`.

A method says who is paired, how many draws a cohort may have and which one is accepted. One that
does not draw and reject takes its first draw on a walk.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from rerand.stats.allocation import plugins
from rerand.stats.arrays import Arms, Floats, Ints, Words
from rerand.stats.design.allowances import Allowance, possible_allocations

if TYPE_CHECKING:
    from rerand.stats.allocation.stage import Past, Stage
    from rerand.stats.allocation.thresholds import Criterion
    from rerand.stats.design import Design
    from rerand.stats.rules import Reason

NAMES = plugins.names_in(__path__)


class Method:
    """As it stands: one uniform draw."""

    words: ClassVar[str]
    """For a report. It completes "Each cohort is allocated by"."""
    options: ClassVar[tuple[str, ...]] = ()
    """The optional keys of a design that it reads."""
    makes_pairs: ClassVar[bool] = False
    revises_first_draw: ClassVar[bool] = False
    matched: ClassVar[bool] = False
    """Whether its pairs are alike, so that the analysis compares within them."""
    largest_cohort: ClassVar[int | None] = None

    def problems(self, design: Design) -> Iterator[str]:
        yield from ()

    def has_threshold(self, design: Design) -> bool:
        return False

    def has_budget(self, design: Design) -> bool:
        return self.has_threshold(design)

    def pair(self, rows: Floats) -> Ints:
        """Among one stratum's subjects in the cohort."""
        return np.zeros((0, 2), np.int64)

    def ways(self, design: Design, size: int) -> int:
        """How many allocations to expect of a cohort that is yet to come."""
        return possible_allocations(size, design.share)

    def allow(self, design: Design, cut: Allowance, size: int, ways: int) -> Allowance:
        return cut if self.has_threshold(design) else Allowance(1, 1)

    def criterion(self, stage: Stage, past: Past) -> Criterion:
        from rerand.stats.allocation import thresholds

        if self.has_threshold(stage.design):
            return thresholds.criterion(stage, past)
        return thresholds.Criterion.fixed(stage, past, np.inf)

    def reason(self, distance: float, threshold: float) -> Reason:
        if threshold == np.inf:
            return "first-draw"
        return "below-threshold" if distance < threshold else "fallback"

    def walk(self, stage: Stage, past: Past, start: Arms, keys: Words | None) -> list[Arms]:
        """The draws that one run records, in plain NumPy. The last is accepted.

        Without keys, `start` is the first recorded draw.
        """
        raise NotImplementedError

    def finish(self, stage: Stage, past: Past, starts: Arms, keys: Words) -> tuple[Arms, Ints]:
        """Where each run's walk ends, and how many draws it records."""
        raise NotImplementedError


class Paired(Method):
    makes_pairs = True

    def problems(self, design: Design) -> Iterator[str]:
        if design.share != 0.5:
            yield f"arms: the method {design.balance.method} splits pairs, so it needs equal arms"
        if max(design.planned_cohorts) == 1:
            yield "planned_cohorts: pairs are made within a cohort, which needs two or more"

    def ways(self, design: Design, size: int) -> int:
        return 1 << min(80, (size + 1) // 2)


@cache
def named(name: str) -> Method:
    method: Method = plugins.load(__name__, name)
    return method
