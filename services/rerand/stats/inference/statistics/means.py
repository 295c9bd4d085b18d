"""Differences in means with Neyman's variance: overall, by stratum, in pairs, or weighted.

In the formulas, z is a subject's scaled outcome, w their weight, and r is 1 if the real trial put
them in the first arm. The terms are the five of `Linear`.
"""

import numpy as np
from scipy import sparse

from rerand.stats.arrays import Floats, Ints
from rerand.stats.inference.sample import Sample
from rerand.stats.inference.statistics.linear import Linear

_MOMENTS = 9
"""The columns of `_subject_moments`."""
_SHARE_POWERS = np.array([1, 1, 2, 2, 2])[:, None, None]
"""A stratum's share weighs its two means, and the square of its share weighs its variances."""


def difference(sample: Sample) -> Linear:
    """The plain difference in means, whatever the strata or pairs."""
    terms = _terms(sample, strata=None, pairs=None)
    return Linear(sample, terms, "difference", studentized=False)


def studentized(sample: Sample) -> Linear:
    """The difference over its standard error. Pairs replace strata, unless there are weights."""
    if sample.pairs is not None and sample.weights is None:
        terms = _terms(sample, strata=None, pairs=sample.pairs)
        return Linear(sample, terms, "blocked-difference", studentized=True)
    terms = _terms(sample, strata=sample.strata, pairs=None)
    effect = "difference" if sample.strata is None else "blocked-difference"
    return Linear(sample, terms, effect, studentized=True)


def _terms(sample: Sample, strata: Ints | None, pairs: Ints | None) -> Floats:
    """The terms of each run: the mean of its strata's, weighted by size. Pairs are one stratum."""
    subjects = len(sample.y)
    z = sample.scaled
    r = sample.assignment.astype(np.float64)
    w = np.ones(subjects) if sample.weights is None else sample.weights
    moments = _subject_moments(z, r, w)

    # Those who have no partner keep their moments, and so form a stratum.
    leaders, partners = _complete_pairs(pairs)
    moments[leaders] = 0
    moments[partners] = 0
    pair_gaps = np.column_stack([z[leaders] - z[partners], r[leaders] - r[partners]])

    by_stratum = in_stratum_columns(moments, strata)
    totals = np.reshape(np.ones(subjects) @ by_stratum, (-1, _MOMENTS))

    slices = []
    for assignments in sample.runs(depth=1 + len(totals) * _MOMENTS * 4 // subjects):
        runs = len(assignments)
        first_arm = np.reshape(assignments @ by_stratum, (runs, -1, _MOMENTS))
        both_arms = np.stack([first_arm, totals - first_arm])
        sizes, terms = _stratum_terms(pool_small_strata(both_arms))
        if len(leaders):
            signs = 2 * assignments[:, leaders] - 1
            sizes = np.column_stack([sizes, np.full(runs, 2.0 * len(leaders))])
            terms = np.dstack([terms, _pair_terms(signs, pair_gaps)])
        shares = sizes / np.maximum(sizes.sum(axis=1, keepdims=True), 1e-300)
        slices.append((terms * shares**_SHARE_POWERS).sum(axis=2))
    return np.hstack(slices)


def _subject_moments(z: Floats, r: Floats, w: Floats) -> Floats:
    """A row for each subject. Their sums over an arm give its means and variances."""
    ww = w * w
    return np.column_stack(
        [np.ones(len(w)), w, w * z, w * r, ww, ww * z, ww * r, ww * (z * z), ww * (z * r)]
    )


def _complete_pairs(pairs: Ints | None) -> tuple[Ints, Ints]:
    """The earlier and the later subject of each pair in which both have an outcome."""
    if pairs is None:
        nobody = np.zeros(0, np.int64)
        return nobody, nobody
    by_pair = np.argsort(pairs, kind="stable")
    group_sizes = np.bincount(pairs)[pairs[by_pair]]
    paired = by_pair[group_sizes == 2]
    return paired[0::2], paired[1::2]


def in_stratum_columns(moments: Floats, strata: Ints | None) -> Floats | sparse.csc_array:
    """Give each stratum its own columns, so that one matrix product sums all the strata."""
    if strata is None:
        return moments
    subjects, width = moments.shape
    rows = np.repeat(np.arange(subjects), width)
    columns = (strata[:, None] * width + np.arange(width)).ravel()
    return sparse.csc_array((moments.ravel(), (rows, columns)))


def pool_small_strata(moments: Floats) -> Floats:
    """In each run, pool the strata that have under two outcomes in an arm.

    If the pool is still that small, it joins the smallest of the other strata. The axes of
    `moments` are arm, run, stratum and moment, and moment 0 is the count.
    """
    _, runs, strata, _ = moments.shape
    if strata == 1:
        return moments
    is_small = moments[..., 0].min(axis=0) < 2
    pool = (moments * is_small[..., None]).sum(axis=2)
    moments = np.where(is_small[..., None], 0.0, moments)

    sizes = moments[..., 0].sum(axis=0)
    smallest_other = np.where(is_small, np.inf, sizes).argmin(axis=1)
    first_emptied = is_small.argmax(axis=1)
    pool_is_small = pool[..., 0].min(axis=0) < 2
    has_other = ~is_small.all(axis=1)
    destination = np.where(pool_is_small & has_other, smallest_other, first_emptied)
    moments[:, np.arange(runs), destination] += pool
    return moments


def _stratum_terms(moments: Floats) -> tuple[Floats, Floats]:
    """Each stratum's total weight, which is 0 if an arm is empty, and its terms."""
    n, w, wz, wr, ww, wwz, wwr, wwzz, wwzr = np.moveaxis(moments, -1, 0)
    total = np.where(n > 0, w, 1)
    z = wz / total
    r = wr / total
    scale = (n > 1) * n / np.maximum(n - 1, 1) / total**2
    v0 = scale * (wwzz - 2 * z * wwz + z * z * ww)
    v1 = scale * (wwzr - z * wwr - r * wwz + z * r * ww)
    v2 = scale * (wwr - 2 * r * wwr + r * r * ww)

    # Axis 0 is the arm. The arms' means subtract, and their variances add.
    terms = np.stack([z[0] - z[1], r[0] - r[1], v0.sum(axis=0), v1.sum(axis=0), v2.sum(axis=0)])
    has_both_arms = n.all(axis=0)
    return w.sum(axis=0) * has_both_arms, terms


def _pair_terms(signs: Floats, gaps: Floats) -> Floats:
    """The terms of the paired t. A sign is +1 if the run puts a pair's earlier subject first."""
    count = len(gaps)
    z, r = (signs @ gaps / count).T
    products = gaps.T @ gaps / count
    freedom = max(1, count - 1)
    v0 = (products[0, 0] - z * z) / freedom
    v1 = (products[0, 1] - z * r) / freedom
    v2 = (products[1, 1] - r * r) / freedom
    return np.stack([z, r, v0, v1, v2])
