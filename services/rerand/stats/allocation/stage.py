"""One cohort as every run meets it, and what each run brings to it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rerand.stats import rules
from rerand.stats.allocation.budgets import Budgets
from rerand.stats.allocation.moments import Moments
from rerand.stats.arrays import Floats, Ints
from rerand.stats.design.allowances import COUNTLESS, Allowance, possible_allocations

if TYPE_CHECKING:
    from rerand.stats.allocation.coding import CodedCohort
    from rerand.stats.design import Design


@dataclass(frozen=True)
class Past:
    """A row for each run."""

    sums: Floats
    """The first arm's sum of rows, over earlier cohorts."""
    treated: Ints
    chances: Floats
    """Of each group's larger count."""
    previous: Floats
    """The score that the last cohort ended with."""


@dataclass(frozen=True)
class Stage:
    design: Design
    number: int
    enrolled: int
    """Before this cohort."""
    rows: Floats
    edges: Ints
    """Where each score's columns begin, and the last one's end."""
    strictness: Floats
    saturated: bool
    """The score cannot tell candidates apart."""
    features: Floats
    strata: Ints
    projection: Floats
    """(strata, features, columns)"""
    earlier: Floats
    """Each stratum's size before this cohort."""
    moved: Ints
    """Where the last stage's features are among this one's."""
    groups: list[Ints]
    """Subjects among whom the count rule holds."""
    pairs: Ints
    """(pairs, 2): subjects who go to opposite arms."""
    allowance: Allowance

    @property
    def size(self) -> int:
        return len(self.rows)

    @property
    def total(self) -> int:
        return self.enrolled + self.size

    @cached_property
    def group_strata(self) -> Ints:
        return self.strata[[group[0] for group in self.groups]]

    def widen(self, sums: Floats) -> Floats:
        """Runs' feature sums, with room for the strata and levels that are new here."""
        if sums.shape[1:] == self.projection.shape[:2]:
            return sums
        wider = np.zeros((len(sums), *self.projection.shape[:2]))
        wider[:, : sums.shape[1], self.moved] = sums
        return wider

    def past(self, sums: Floats, projected: Floats, previous: Floats) -> Past:
        """From each run's first-arm feature sums, and those taken through the projection."""
        treated = sums[:, :, 0]
        chances = rules.chance_of_larger_count(
            self.design.share,
            [len(group) for group in self.groups],
            self.earlier[self.group_strata],
            treated[:, self.group_strata],
        )
        return Past(projected, treated.sum(axis=1).astype(np.int64), chances, previous)

    def partners(self) -> list[int]:
        """For each subject, the first one in their pair or group, counted from 0."""
        firsts = np.empty(self.size, int)
        for members in (*self.groups, *self.pairs):
            firsts[members] = members[0]
        found: list[int] = firsts.tolist()
        return found


@dataclass
class Stages:
    """All that a trial carries from cohort to cohort, apart from its runs."""

    moments: Moments = field(default_factory=Moments)
    budgets: Budgets = field(default_factory=Budgets)

    def next(self, cohort: CodedCohort) -> Stage:
        design, moments = cohort.design, self.moments
        features, strata, moved = moments.add(cohort)
        blocks = [b for b in design.score.blocks(design, moments) if b.projection.shape[2]]
        nothing = np.zeros((*moments.totals.shape, 0))
        projection = np.concatenate([nothing, *(block.projection for block in blocks)], axis=2)
        rank = projection.shape[2]

        rows, groups, pairs = np.empty((len(cohort), rank)), [], [np.zeros((0, 2), np.int64)]
        for stratum in dict.fromkeys(strata.tolist()):
            members = np.flatnonzero(strata == stratum)
            rows[members] = features[members] @ projection[stratum]
            pairs.append(members[design.method.pair(rows[members])])
            if len(rest := np.setdiff1d(members, pairs[-1]) if pairs[-1].size else members):
                groups.append(rest)
        paired = np.concatenate(pairs)
        paired = paired[paired[:, 0].argsort()]
        ways = 2 ** len(paired) * math.prod(
            possible_allocations(len(g), design.share) for g in groups
        )

        apart = design.balance.rule == "intersection" and blocks
        widths = [block.projection.shape[2] for block in blocks] if apart else [rank]
        return Stage(
            design=design,
            number=len(self.budgets.sizes) + 1,
            enrolled=int(moments.sizes.sum()) - len(cohort),
            rows=rows,
            edges=np.cumsum([0, *widths]),
            strictness=np.array([block.strictness for block in blocks] if apart else [1.0]),
            saturated=not 0 < rank < moments.freedom,
            features=features,
            strata=strata,
            projection=projection,
            earlier=moments.sizes - np.bincount(strata, minlength=len(moments.strata)),
            moved=moved,
            groups=groups,
            pairs=paired,
            allowance=self.budgets.allow(design, len(cohort), min(COUNTLESS, ways)),
        )
