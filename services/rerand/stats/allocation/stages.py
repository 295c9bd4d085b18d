"""Making each cohort into a `Stage`: its rows, groups, pairs and budget."""

from collections.abc import Callable

import numpy as np

from rerand.stats.allocation.budgets import Budgets
from rerand.stats.allocation.coding import CodedCohort
from rerand.stats.allocation.distances import distance_of
from rerand.stats.allocation.moments import Moments
from rerand.stats.allocation.protocol import Method
from rerand.stats.allocation.stage import Stage
from rerand.stats.arrays import Floats, Ints
from rerand.stats.design import Design
from rerand.stats.design.allowances import MOST_WAYS, possible_allocations


class Stages:
    """All that a trial carries from cohort to cohort, apart from its runs."""

    def __init__(self, method_of: Callable[[Design], Method]) -> None:
        self._method_of = method_of
        self.moments = Moments()
        self.budgets = Budgets()

    def next(self, cohort: CodedCohort) -> Stage:
        """Take in the trial's next cohort."""
        design = cohort.design
        moments = self.moments
        distance = distance_of(design)
        features, strata, moved = moments.add(cohort, distance.prepare(cohort.balanced()))

        blocks = [block for block in distance.blocks(design, moments) if block.width]
        no_columns = np.zeros((*moments.totals.shape, 0))
        projection = np.concatenate([no_columns, *(block.projection for block in blocks)], axis=2)
        rank = projection.shape[2]
        if design.balance.rule == "intersection" and blocks:
            widths = [block.width for block in blocks]
            strictness = [block.strictness for block in blocks]
        else:
            widths = [rank]
            strictness = [1.0]

        rows = np.empty((len(cohort), rank))
        members_by_stratum = _members_by_stratum(strata)
        for stratum, members in members_by_stratum.items():
            rows[members] = features[members] @ projection[stratum]
        groups, pairs = _groups_and_pairs(self._method_of(design), rows, members_by_stratum)

        number = len(self.budgets.sizes) + 1
        allowance = self.budgets.allow(design, len(cohort), _ways(design, groups, pairs))
        return Stage(
            cohort=cohort,
            number=number,
            enrolled=int(moments.sizes.sum()) - len(cohort),
            strata=strata,
            groups=groups,
            pairs=pairs,
            allowance=allowance,
            rows=rows,
            edges=np.cumsum([0, *widths]),
            strictness=np.array(strictness),
            saturated=not 0 < rank < moments.freedom,
            features=features,
            projection=projection,
            earlier=moments.sizes - np.bincount(strata, minlength=len(moments.strata)),
            moved=moved,
        )


def _members_by_stratum(strata: Ints) -> dict[int, Ints]:
    """In the order in which the strata first appear in the cohort."""
    in_order = dict.fromkeys(strata.tolist())
    return {stratum: np.flatnonzero(strata == stratum) for stratum in in_order}


def _groups_and_pairs(
    method: Method, rows: Floats, members_by_stratum: dict[int, Ints]
) -> tuple[list[Ints], Ints]:
    """The method may pair subjects within a stratum. Those who are left make its group."""
    groups = []
    pairs_by_stratum = []
    for members in members_by_stratum.values():
        own_pairs = members[method.pair(rows[members])]
        pairs_by_stratum.append(own_pairs)
        unpaired = np.setdiff1d(members, own_pairs) if own_pairs.size else members
        if len(unpaired):
            groups.append(unpaired)
    pairs = np.concatenate(pairs_by_stratum)
    by_first_subject = pairs[:, 0].argsort()
    return groups, pairs[by_first_subject]


def _ways(design: Design, groups: list[Ints], pairs: Ints) -> int:
    """A_k, the number of ways to allocate the cohort."""
    ways = 1 << len(pairs)
    for group in groups:
        ways *= possible_allocations(len(group), design.slot_shares)
    return min(MOST_WAYS, ways)
