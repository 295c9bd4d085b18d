"""Each run's sums, added in a fixed order so that no processor can change them.

Feature sums have the shape (runs, arms − 1, strata, features). The last arm has none.
"""

import numpy as np

from rerand.stats.arrays import Arms, Floats, Ints
from rerand.stats.kernel.compiling import compiled, lean


@compiled
def project(sums: Floats, projection: Floats) -> Floats:
    """(runs, arms − 1, columns): each arm's feature sums, as a sum of rows."""
    runs, arms, strata, features = sums.shape
    columns = projection.shape[2]
    projected = np.zeros((runs, arms, columns))
    for run in range(runs):
        for arm in range(arms):
            row_sum = projected[run, arm]
            for stratum in range(strata):
                for feature in range(features):
                    value = sums[run, arm, stratum, feature]
                    for column in range(columns):
                        row_sum[column] += value * projection[stratum, feature, column]
    return projected


@lean
def add_cohort(sums: Floats, arms: Arms, features: Floats, strata: Ints) -> None:
    """In each run, add each subject's features to the sums of their arm and stratum."""
    for run in range(len(sums)):
        for arm in range(sums.shape[1]):
            for subject in range(len(features)):
                # Multiplying by 0 or 1 is quicker than a branch that cannot be predicted.
                in_arm = np.float64(arms[run, subject] == arm)
                stratum_sums = sums[run, arm, strata[subject]]
                for feature in range(len(stratum_sums)):
                    stratum_sums[feature] += in_arm * features[subject, feature]
