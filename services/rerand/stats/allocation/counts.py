"""The count rule for more than two slots (docs/algorithm.md §3).

Each slot takes its share of a group, rounded down. Every candidate then gives the places that are
left to a set of distinct slots, and favours those that are behind. With two slots this is
`rules.chance_of_larger_count`.
"""

import numpy as np

from rerand.stats.allocation.stage import Past, Stage
from rerand.stats.arrays import Floats

_LOG_TILT = np.log(3)
"""A slot that is one subject further behind has three times the weight."""


def count_chances(stage: Stage, past: Past, group: int) -> Floats:
    """(runs, sets): in each run, the chance of each row of `stage.counts[group]`."""
    design = stage.design
    counts = stage.counts[group]
    if len(counts) == 1:
        return np.ones((len(past.previous), 1))

    size = len(stage.groups[group])
    shares = np.array(design.slot_shares, float)
    fractions = np.array([share * size % 1 for share in design.slot_shares], float)
    takes_a_place = counts > counts.min(axis=0)

    earlier = _earlier_counts(stage, past, group)
    in_open_slots = earlier[:, design.open_slots].sum(axis=1)
    deficits = in_open_slots[:, None] * shares - earlier

    # On the log scale, so that no deficit can overflow. A slot with no fraction is in no set.
    log_weights = np.log(np.where(fractions > 0, fractions, 1)) + _LOG_TILT * deficits
    log_products = np.einsum("rh,sh->rs", log_weights, takes_a_place.astype(float))
    products = np.exp(log_products - log_products.max(axis=1, keepdims=True))
    chances: Floats = products / products.sum(axis=1, keepdims=True)
    return chances


def _earlier_counts(stage: Stage, past: Past, group: int) -> Floats:
    """(runs, slots): how many of the group's stratum each slot had before this cohort."""
    stratum = stage.group_strata[group]
    all_but_last = past.stratum_sizes[:, :, stratum]
    last = stage.earlier[stratum] - all_but_last.sum(axis=1)
    return np.column_stack([all_but_last, last])
