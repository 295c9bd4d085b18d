"""The spread of the outcomes within a contrast's own arms, in each run.

A replay fills those arms with subjects from all the arms. If another arm's outcomes vary less,
the runs' contrasts then vary less than the real one does, and the test rejects too often. So a
statistic with no standard error of its own is rescaled, in each run, to the real trial's spread.

A statistic that does not adjust also gains from the balance, and so needs `balance_widenings`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.inference.many_arms.events.own_balance import NullResiduals, widenings
from rerand.stats.inference.many_arms.sample import ArmSample
from rerand.stats.inference.regression import Regressors


def variances_among(members: Floats, responses: Floats) -> Floats:
    """For each run, the (co)variances zz, zr and rr of two responses among these subjects."""
    z, r = responses
    moments = np.stack([np.ones(len(z)), z, r, z * z, z * r, r * r])
    n, sum_z, sum_r, zz, zr, rr = moments @ members.T
    means = np.stack([sum_z, sum_r]) / np.maximum(n, 1)
    squares = np.stack([zz - means[0] * sum_z, zr - means[0] * sum_r, rr - means[1] * sum_r])
    variances: Floats = squares / np.maximum(n - 1, 1)
    return variances


@dataclass(frozen=True)
class OwnSpread:
    variances: Floats
    """From `variances_among`, with the real trial first."""
    unit: float
    """The sample's."""
    widening: float
    """From `freedom_widening`."""

    def rescaled(self, values: Floats, effects: Floats) -> Floats:
        """The values of a measure at these effects. The real trial's stay as they are."""
        zz, zr, rr = self.variances[:, :, None]

        # The bound keeps the square of the shift finite.
        shifts = np.clip(effects, -1e100 * self.unit, 1e100 * self.unit) / self.unit
        variances = zz + shifts * (rr * shifts - 2 * zr)
        varies = variances > 1e-14 * (1 + shifts**2)
        ratios = np.where(varies, variances[0].clip(0) / np.where(varies, variances, 1), 1)
        rescaled: Floats = values * np.sqrt(ratios)
        rescaled[1:] *= self.widening
        return rescaled


def freedom_widening(sample: ArmSample, weights: Floats) -> float:
    """What to multiply the runs' statistics by, if they have no residual variance of their own.

    Taking effects off within a contrast's own arms shrinks the outcomes that the runs share out,
    but not the real contrast. A pair has no such effect.
    """
    own_sizes = sample.arm_sizes[weights != 0]
    freedom = int(own_sizes.sum()) - 1
    taken_off = len(own_sizes) - 2
    return float(np.sqrt(freedom / (freedom - taken_off)))


def balance_widenings(sample: ArmSample, residuals: Floats, contrasts: Sequence[Floats]) -> Floats:
    """For each contrast, what to multiply the runs' statistics by. See `own_balance`.

    `residuals` are the outcomes, or their ranks, with every arm's effect taken off.
    """
    if sample.binary:
        return np.ones(len(contrasts))  # `LinearRisks` widens them.
    (within_strata,) = Regressors(replace(sample, covariates=None)).centred(residuals[None])
    own = [NullResiduals(within_strata, weights[sample.arms] != 0) for weights in contrasts]
    return widenings(sample, own)
