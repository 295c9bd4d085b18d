"""Lin's regression with arm-by-covariate interactions, and its HC2 standard error.

That is one regression in each arm, read off at the overall covariate means. Where an arm's
covariates are collinear, its slopes are the least-length ones, in whitened coordinates.
"""

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.inference.measure import Linear
from rerand.stats.inference.sample import Sample

_RIDGE = 1e-10
"""Of an arm's variance in some direction, below which it has none."""
_PRODUCT_CELLS = 2**23


def check_fit(sample: Sample) -> None:
    if sample.covariates is None:
        raise ValueError("The adjusted statistic needs covariates")
    rank, fewest = sample.whitened.shape[1], int(np.bincount(sample.real).min())
    if fewest < rank + 2:
        raise ValueError(
            f"The adjusted statistic fits {rank + 1} coefficients in each arm, and so needs "
            f"{rank + 2} outcomes in each. One arm has {fewest}. Use the studentized statistic"
        )


def adjusted(sample: Sample) -> Linear:
    check_fit(sample)
    fitter, found = _Fitter(sample), []
    for arms in sample.runs(depth=fitter.depth):
        first, second = fitter.fit(arms), fitter.fit(1 - arms)
        terms = np.vstack([first[:2] - second[:2], first[2:] + second[2:]])
        found.append(terms * (arms.any(axis=1) & ~arms.all(axis=1)))
    return Linear(sample, np.hstack(found), studentized=True)


class _Fitter:
    def __init__(self, sample: Sample) -> None:
        self.x = x = np.column_stack([np.ones(len(sample.y)), sample.whitened])
        self.y = np.stack([sample.scaled, sample.real.astype(np.float64)])
        self.xy = np.hstack([x * y[:, None] for y in self.y])
        size, width = x.shape
        # With every subject's products at hand, each step is one large matrix product.
        fits = size * width**2 <= _PRODUCT_CELLS
        self.products = (x[:, :, None] * x[:, None]).reshape(size, -1) if fits else None
        self.depth = 2 + width**2 // size if fits else width

    def fit(self, member: Floats) -> Floats:
        """Each run's adjusted mean of both columns of y, and their three HC2 products."""
        x, (runs, width) = self.x, (len(member), self.x.shape[1])
        if self.products is None:
            inverse = _inverse((x.T * member[:, None]) @ x)
            leverage = ((x @ inverse) * x).sum(axis=2)
        else:
            inverse = _inverse((member @ self.products).reshape(runs, width, width))
            leverage = inverse.reshape(runs, -1) @ self.products.T
        slopes = (member @ self.xy).reshape(runs, 2, width) @ inverse
        z, r = (self.y[k] - slopes[:, k] @ x.T for k in (0, 1))
        # A subject who is fitted exactly has no residual, and adds nothing.
        free = np.maximum(1 - leverage, 1e-8)
        weight = member * (inverse[:, 0] @ x.T) ** 2 / free
        sums = [np.einsum("rn,rn,rn->r", weight, *pair) for pair in ((z, z), (z, r), (r, r))]
        return np.stack([slopes[:, 0, 0], slopes[:, 1, 0], *sums])


def _inverse(gram: Floats) -> Floats:
    """A generalized inverse that never shrinks the intercept, so that y's origin cannot matter."""
    count = np.maximum(gram[:, :1, :1], 1)
    mean = gram[:, 1:, :1] / count
    scatter = gram[:, 1:, 1:] - count * mean * mean.mT
    variances, directions = np.linalg.eigh(scatter)
    kept = variances > _RIDGE * count[:, 0]
    inner = (directions * (kept / np.where(kept, variances, 1))[:, None]) @ directions.mT
    side = -inner @ mean
    return np.block([[1 / count - mean.mT @ side, side.mT], [side, inner]])
