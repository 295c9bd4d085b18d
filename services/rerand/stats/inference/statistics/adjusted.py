"""Lin's regression with arm-by-covariate interactions, and its HC2 standard error.

That is one regression in each arm, read off at the overall covariate means. Where an arm's
covariates are collinear, its slopes are the least-length ones, in whitened coordinates.
"""

from dataclasses import dataclass

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.inference.sample import AnalysedSubjects, Sample
from rerand.stats.inference.statistics.linear import Linear

_LEAST_VARIANCE = 1e-10
"""An arm whose covariates vary less than this in some direction gets no slope along it."""
_PRODUCT_CELLS = 2**23
"""The most numbers to spend on keeping every subject's products of covariates."""


def check_fit(sample: Sample) -> None:
    """Refuse a sample in which an arm has too few outcomes for its regression."""
    if sample.covariates is None:
        raise ValueError("The adjusted statistic needs covariates")
    rank = sample.whitened.shape[1]
    fewest = int(sample.arm_sizes.min())
    if fewest < rank + 2:
        raise ValueError(
            f"The adjusted statistic fits {rank + 1} coefficients in each arm, and so needs "
            f"{rank + 2} outcomes in each. One arm has {fewest}. Use the studentized statistic"
        )


def adjusted(sample: Sample) -> Linear:
    """The adjusted difference over its standard error, fitted anew in every run."""
    check_fit(sample)
    regression = WithinArm(sample)
    responses = regression.responses(sample.scaled, sample.assignment.astype(np.float64))
    slices = []
    for assignments in sample.runs(depth=regression.depth):
        first = regression.solve(assignments).fit(responses)
        second = regression.solve(1 - assignments).fit(responses)
        differences = first[:2] - second[:2]
        variances = first[2:] + second[2:]
        has_both_arms = assignments.any(axis=1) & ~assignments.all(axis=1)
        slices.append(np.vstack([differences, variances]) * has_both_arms)
    return Linear(sample, np.hstack(slices), "adjusted-difference", studentized=True)


@dataclass(frozen=True)
class Responses:
    """z is the scaled outcome, and r is how it changes with the effect that is taken off.

    With two arms, r is the real trial's assignment.
    """

    z: Floats
    r: Floats
    times_x: Floats


@dataclass(frozen=True)
class SolvedArm:
    """The part of one arm's regression that does not depend on the response, in many runs."""

    x: Floats
    in_arm: Floats
    inverse: Floats
    weight: Floats
    """Of each subject's squared residual, in the HC2 variance."""

    def fit(self, responses: Responses) -> Floats:
        """Rows of the adjusted means of z and r, and of their three HC2 (co)variances."""
        runs = len(self.in_arm)
        coefficients = (self.in_arm @ responses.times_x).reshape(runs, 2, -1) @ self.inverse
        z_residuals = responses.z - coefficients[:, 0] @ self.x.T
        r_residuals = responses.r - coefficients[:, 1] @ self.x.T
        v0 = np.einsum("rn,rn,rn->r", self.weight, z_residuals, z_residuals)
        v1 = np.einsum("rn,rn,rn->r", self.weight, z_residuals, r_residuals)
        v2 = np.einsum("rn,rn,rn->r", self.weight, r_residuals, r_residuals)

        # The covariates have mean 0, so the intercepts are the adjusted means.
        return np.stack([coefficients[:, 0, 0], coefficients[:, 1, 0], v0, v1, v2])


class WithinArm:
    """The regression within one arm, for many runs at once."""

    def __init__(self, sample: AnalysedSubjects) -> None:
        x = np.column_stack([np.ones(len(sample.y)), sample.whitened])
        subjects, width = x.shape
        self.x = x

        # With every subject's products at hand, each step is one large matrix product.
        self.products: Floats | None = None
        self.depth = width
        if subjects * width**2 <= _PRODUCT_CELLS:
            self.products = (x[:, :, None] * x[:, None]).reshape(subjects, -1)
            self.depth = 2 + width**2 // subjects

    def responses(self, z: Floats, r: Floats) -> Responses:
        return Responses(z, r, np.hstack([self.x * z[:, None], self.x * r[:, None]]))

    def solve(self, in_arm: Floats) -> SolvedArm:
        """`in_arm` has a row for each run, with 1 for each member of the arm."""
        inverse, leverage = self._inverse_and_leverage(in_arm)

        # A subject who is fitted exactly has no residual, and adds nothing.
        hc2_divisor = np.maximum(1 - leverage, 1e-8)
        weight = in_arm * (inverse[:, 0] @ self.x.T) ** 2 / hc2_divisor
        return SolvedArm(self.x, in_arm, inverse, weight)

    def _inverse_and_leverage(self, in_arm: Floats) -> tuple[Floats, Floats]:
        """For each run, the inverse of the arm's XᵀX, and every subject's leverage."""
        x = self.x
        if self.products is None:
            inverse = _generalized_inverse((x.T * in_arm[:, None]) @ x)
            return inverse, ((x @ inverse) * x).sum(axis=2)
        runs = len(in_arm)
        width = x.shape[1]
        inverse = _generalized_inverse((in_arm @ self.products).reshape(runs, width, width))
        return inverse, inverse.reshape(runs, -1) @ self.products.T


def _generalized_inverse(gram: Floats) -> Floats:
    """It never shrinks the intercept, so that the outcome's origin cannot matter."""
    count = np.maximum(gram[:, :1, :1], 1)
    mean = gram[:, 1:, :1] / count
    scatter = gram[:, 1:, 1:] - count * mean * mean.mT

    variances, directions = np.linalg.eigh(scatter)
    varies = variances > _LEAST_VARIANCE * count[:, 0]
    reciprocals = varies / np.where(varies, variances, 1)
    scatter_inverse = (directions * reciprocals[:, None]) @ directions.mT

    edge = -scatter_inverse @ mean
    corner = 1 / count - mean.mT @ edge
    return np.block([[corner, edge.mT], [edge, scatter_inverse]])
