"""Each run's first-arm sums, added in a fixed order so that no processor can change them."""

import numpy as np

from rerand.stats.arrays import Arms, Floats, Ints
from rerand.stats.kernel.compiling import compiled, lean


@compiled
def project(sums: Floats, projection: Floats) -> Floats:
    """Each run's feature sums, as a sum of rows."""
    projected = np.zeros((len(sums), projection.shape[2]))
    for run in range(len(sums)):
        for stratum in range(sums.shape[1]):
            for feature in range(sums.shape[2]):
                value = sums[run, stratum, feature]
                for column in range(projection.shape[2]):
                    projected[run, column] += value * projection[stratum, feature, column]
    return projected


@lean
def add_first_arm(sums: Floats, assignments: Arms, features: Floats, strata: Ints) -> None:
    """Add the features of a cohort's first arm to each run's feature sums."""
    for run in range(len(sums)):
        for subject in range(len(features)):
            in_first_arm = assignments[run, subject]
            stratum_sums = sums[run, strata[subject]]
            for feature in range(len(stratum_sums)):
                stratum_sums[feature] += in_first_arm * features[subject, feature]
