"""Differences in means with Neyman's variance: overall, by stratum, in pairs, or weighted."""

import numpy as np
from scipy import sparse

from rerand.stats.arrays import Floats, Ints
from rerand.stats.inference.measure import Linear
from rerand.stats.inference.sample import Sample

_MOMENTS = 9


def difference(sample: Sample) -> Linear:
    return Linear(sample, _terms(sample, None, None), studentized=False)


def studentized(sample: Sample) -> Linear:
    """Pairs take the place of strata, unless subjects are weighted."""
    pairs = sample.pairs if sample.weights is None else None
    strata = sample.strata if pairs is None else None
    return Linear(sample, _terms(sample, strata, pairs), studentized=True)


def _terms(sample: Sample, strata: Ints | None, pairs: Ints | None) -> Floats:
    z, r, size = sample.scaled, sample.real.astype(np.float64), len(sample.y)
    w = np.ones(size) if sample.weights is None else sample.weights
    powers = np.column_stack([w**0, w, w * z, w * r, *(w * w * x for x in (1, z, r, z * z, z * r))])
    first = second = np.zeros(0, np.int64)
    if pairs is not None:
        order = np.argsort(pairs, kind="stable")
        first, second = order[np.bincount(pairs)[pairs[order]] == 2].reshape(-1, 2).T
        powers[first] = powers[second] = 0  # those with no partner are left, as one stratum
    gaps = np.column_stack([z[first] - z[second], r[first] - r[second]])

    spread: Floats | sparse.csc_array = powers
    if strata is not None:
        places = (
            np.repeat(np.arange(size), _MOMENTS),
            (strata[:, None] * _MOMENTS + np.arange(_MOMENTS)).ravel(),
        )
        spread = sparse.csc_array((powers.ravel(), places))
    totals = np.reshape(np.ones(size) @ spread, (-1, _MOMENTS))

    found = []
    for arms in sample.runs(depth=1 + len(totals) * _MOMENTS * 4 // size):
        moments = np.reshape(arms @ spread, (len(arms), -1, _MOMENTS))
        sizes, terms = _by_stratum(_pool_small(np.stack([moments, totals - moments])))
        if len(first):
            sizes = np.column_stack([sizes, np.full(len(arms), 2.0 * len(first))])
            terms = np.dstack([terms, _in_pairs(2 * arms[:, first] - 1, gaps)])
        shares = sizes / np.maximum(sizes.sum(axis=1, keepdims=True), 1e-300)
        found.append((terms * shares ** np.array([1, 1, 2, 2, 2])[:, None, None]).sum(axis=2))
    return np.hstack(found)


def _pool_small(moments: Floats) -> Floats:
    """In each run, strata with under two outcomes in an arm are pooled.

    If the pool is still that small, it joins the smallest of the other strata.
    """
    if moments.shape[2] == 1:
        return moments
    small = moments[..., 0].min(axis=0) < 2
    pool = (moments * small[..., None]).sum(axis=2)
    moments = np.where(small[..., None], 0.0, moments)
    smallest = np.where(small, np.inf, moments[..., 0].sum(axis=0)).argmin(axis=1)
    home = np.where(
        (pool[..., 0].min(axis=0) < 2) & ~small.all(axis=1), smallest, small.argmax(axis=1)
    )
    moments[:, np.arange(len(home)), home] += pool
    return moments


def _by_stratum(moments: Floats) -> tuple[Floats, Floats]:
    """Each stratum's weight, which is 0 if an arm is empty, and its terms."""
    n, w, wz, wr, ww, wwz, wwr, wwzz, wwzr = np.moveaxis(moments, -1, 0)
    total = np.where(n > 0, w, 1)
    z, r = wz / total, wr / total
    scale = (n > 1) * n / np.maximum(n - 1, 1) / total**2
    v0 = scale * (wwzz - 2 * z * wwz + z * z * ww)
    v1 = scale * (wwzr - z * wwr - r * wwz + z * r * ww)
    v2 = scale * (wwr - 2 * r * wwr + r * r * ww)
    terms = np.stack([z[0] - z[1], r[0] - r[1], v0.sum(axis=0), v1.sum(axis=0), v2.sum(axis=0)])
    return w.sum(axis=0) * n.all(axis=0), terms


def _in_pairs(signs: Floats, gaps: Floats) -> Floats:
    count, (z, r) = len(gaps), (signs @ gaps / len(gaps)).T
    (zz, zr), (_, rr) = gaps.T @ gaps / count
    return np.stack([z, r, *(v / max(1, count - 1) for v in (zz - z * z, zr - z * r, rr - r * r))])
