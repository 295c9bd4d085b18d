"""Each run's sums, added in a fixed order so that no processor can change them.

Feature sums have the shape (runs, slots − 1, strata, features). The last slot has none.
"""

import numpy as np

from rerand.stats.arrays import Arms, Floats, Ints
from rerand.stats.kernel.compiling import compiled, lean


@compiled
def project(sums: Floats, projection: Floats) -> Floats:
    """(runs, slots − 1, columns): each slot's feature sums, as a sum of rows."""
    runs, slots, strata, features = sums.shape
    columns = projection.shape[2]
    projected = np.zeros((runs, slots, columns))
    for run in range(runs):
        for slot in range(slots):
            row_sum = projected[run, slot]
            for stratum in range(strata):
                for feature in range(features):
                    value = sums[run, slot, stratum, feature]
                    for column in range(columns):
                        row_sum[column] += value * projection[stratum, feature, column]
    return projected


@lean
def add_cohort(sums: Floats, slots: Arms, features: Floats, strata: Ints) -> None:
    """In each run, add each subject's features to the sums of their slot and stratum."""
    last_with_sums = sums.shape[1] - 1
    for run in range(len(sums)):
        for subject in range(len(features)):
            # A subject of the last slot adds zeros to the one before it. That is quicker than a
            # branch that cannot be predicted.
            slot = slots[run, subject]
            has_sums = np.float64(slot <= last_with_sums)
            stratum_sums = sums[run, min(slot, last_with_sums), strata[subject]]
            for feature in range(len(stratum_sums)):
                stratum_sums[feature] += has_sums * features[subject, feature]
