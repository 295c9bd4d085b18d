"""What each design promises beyond the others."""

from itertools import combinations, permutations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from rerand.stats import Design, simulate
from rerand.stats.allocation import tails
from rerand.stats.allocation.coding import CodedCohort
from rerand.stats.replay.simulation import replay
from tests.support import data, designs
from tests.support.data import as_cohorts, numeric_design, seed

WITH_THRESHOLDS = [kind for kind in designs.KINDS if designs.design(kind, [60]).has_threshold]


def mahalanobis(x, arms):
    """By the textbook, for each run."""
    x = x - x.mean(axis=0)
    first = arms.sum(axis=1, keepdims=True)
    d = arms @ x / first - (1 - arms) @ x / (len(x) - first)
    spread = np.atleast_2d(np.cov(x.T))
    return (first[:, 0] * (len(x) - first[:, 0]) / len(x)) * (d @ np.linalg.inv(spread) * d).sum(
        axis=1
    )


def matrix(cohorts):
    return np.column_stack([designs.column(cohorts, f"x{j}") for j in range(4)])


def centred_within(x, labels):
    return x - pd.DataFrame(x).groupby(labels).transform("mean").to_numpy()


@pytest.mark.parametrize("kind", WITH_THRESHOLDS)
def test_the_mean_number_of_draws_is_near_the_budget(kind):
    sizes, ratios = [60, 61, 80], []
    for number in range(6):
        runs = simulate(
            designs.design(kind, sizes, budget=600),
            designs.cohorts(sizes, number),
            runs=150,
            seed=seed(number),
        )
        ratios.append(runs.draws.sum(axis=1).mean() / runs.budgets.sum())
    print(f"{kind}: {np.mean(ratios):.2f} times its budget")
    assert 0.8 < np.mean(ratios) < 1.2


def test_each_score_is_its_papers_formula():
    sizes = [30, 40]
    cohorts = designs.cohorts(sizes)
    cohorts = [
        cohort | {"site": np.resize(["a", "a", "b", "b", "a", "a", "c", "c", "b", "b"], n)}
        for cohort, n in zip(cohorts, sizes, strict=True)
    ]
    x, sites = matrix(cohorts), designs.column(cohorts, "site")

    def check(kind, formula):
        runs = simulate(designs.design(kind, sizes), cohorts, runs=5)
        assert runs.distances[:, -1] == pytest.approx(formula(runs.assignments))

    check("strata", lambda w: mahalanobis(centred_within(x, sites), w) * 67 / 69)
    by_site = {"a": 2, "b": 1, "c": 1}
    check(
        "per-stratum",
        lambda w: sum(
            k * np.mean(sites == s) * mahalanobis(x[sites == s], w[:, sites == s])
            for s, k in by_site.items()
        ),
    )
    check(
        "tiers",
        lambda w: (
            1.6 * mahalanobis(x[:, :2], w) + 0.4 * (mahalanobis(x, w) - mahalanobis(x[:, :2], w))
        ),
    )
    check(
        "euclidean",
        lambda w: sum(k / 1.5 * mahalanobis(x[:, [j]], w) for j, k in enumerate([3, 1, 1, 1])),
    )
    check("bounds", lambda w: np.max([mahalanobis(x[:, [j]], w) for j in range(4)], axis=0))

    def by_a6_and_a7(w):
        total = 0
        for own, arms in zip(data.split(x, sizes), np.split(w, [30], axis=1), strict=True):
            values, vectors = np.linalg.eigh(np.corrcoef(own.T))
            gap = (2 * arms - 1) @ own / (len(own) / 2) / own.std(axis=0, ddof=1)
            total = total + len(own) / 2 * gap @ (vectors / np.sqrt(values)) @ vectors.T
        return (total**2).sum(axis=1) / 70

    check("per-cohort", by_a6_and_a7)


def test_per_cohort_survives_a_singular_cohort():
    cohorts = designs.cohorts([30, 3, 30])
    cohorts[0]["x0"], cohorts[0]["x1"] = np.ones(30), cohorts[0]["x2"]
    runs = simulate(designs.design("per-cohort", [30, 3, 30]), cohorts, runs=200)
    assert runs.distances[:, -1].mean() < 0.5


def test_the_saddlepoint_and_the_box_match_simulation():
    variances, means, chance, count = (
        np.array([1, 0.3, 0.05]),
        np.array([[0.5, 1, 0.0]]),
        0.01,
        10**6,
    )
    z = np.random.default_rng(0).normal(size=(count, 3))
    point = tails.saddlepoint(variances, means**2, stats.norm.ppf(chance))[0]
    assert (((means + z * np.sqrt(variances)) ** 2).sum(axis=1) < point).mean() == pytest.approx(
        chance, rel=0.08
    )
    covariance = np.full((3, 3), 0.7) + 0.3 * np.eye(3)
    bound = tails.box_bound(means, covariance, chance)[0]
    inside = np.abs(means + z @ np.linalg.cholesky(covariance).T).max(axis=1) < bound
    assert inside.mean() == pytest.approx(chance, abs=4 * np.sqrt(chance / count))
    alone = tails.box_bound(np.array([[2.0]]), np.array([[0.25]]), chance)[0]
    assert stats.ncx2.cdf(alone**2 / 0.25, 1, 16) == pytest.approx(chance)


def test_a_heavier_tier_ends_better_balanced():
    cohorts = designs.cohorts([60, 60])
    x, arms = (
        matrix(cohorts),
        simulate(designs.design("tiers", [60, 60]), cohorts, runs=500).assignments,
    )
    gaps = mahalanobis(x, arms) - 2 * mahalanobis(x[:, :2], arms)
    assert gaps.mean() > 4 * stats.sem(gaps)


@pytest.mark.long
def test_unified_gives_a_smaller_variance_than_intersection():
    """The intersection rule gets its best shot: several ways to split one acceptance rate."""
    cohorts = designs.cohorts([300], correlation=0)
    x = matrix(cohorts)
    y = x @ np.sqrt([0.4, 0.4, 0.09, 0.09])

    def squared_errors(**balance):
        design = designs.mapping("tiers", [300]) | {"balance": {"budget": 100} | balance}
        runs = simulate(Design.model_validate(design), cohorts, runs=20_000)
        assert runs.draws.mean() == pytest.approx(100, rel=0.1)
        return ((2 * runs.assignments - 1) @ y) ** 2

    unified = squared_errors(tier_r2=[0.8, 0.18])
    for weights in ([1, 1], [2, 1], [4, 1]):
        other = squared_errors(rule="intersection", tier_weights=weights)
        gain = other - unified  # paired, since run r of each design draws the same candidates
        assert gain.mean() > 3 * stats.sem(gain)


def test_the_best_of_s_is_the_least_of_its_draws():
    x, s = np.random.default_rng(0).normal(size=(400, 2)), 20
    runs = simulate(
        numeric_design([400], 2, method="best-of", budget=s), as_cohorts(x, [400]), runs=3000
    )
    assert (runs.draws == s).all()
    assert not runs.fallbacks.any()
    # The least of s draws from χ² with 2 degrees of freedom is exponential, with mean 2/s.
    assert runs.distances.mean() == pytest.approx(2 / s, abs=4 * stats.sem(runs.distances[:, 0]))


@pytest.mark.parametrize("size", [7, 8])
def test_pairs_are_the_best_of_all_matchings(size):
    cohorts = designs.cohorts([size])
    x, runs = matrix(cohorts), simulate(designs.design("pairs", [size]), cohorts, runs=20)
    gaps = x[:, None] - x
    costs = (gaps @ np.linalg.inv(np.cov(x.T)) * gaps).sum(axis=2)
    orders = np.array(list(permutations(range(size))))
    best = costs[orders[:, 0 : size - 1 : 2], orders[:, 1::2]].sum(axis=1).min()
    assert costs[np.arange(size), runs.groups].sum() == pytest.approx(best)
    partnered = runs.groups != np.arange(size)
    assert (runs.assignments != runs.assignments[:, runs.groups])[:, partnered].all()


def test_no_swap_improves_on_pair_switching():
    cohorts = designs.cohorts([16, 14])
    for arms in simulate(designs.design("pair-switching", [16, 14]), cohorts, runs=5).assignments:
        swaps = [[i, j] for i, j in combinations(range(16, 30), 2) if arms[i] != arms[j]]
        others = np.array([arms ^ np.isin(range(30), swap) for swap in swaps])
        assert (
            mahalanobis(matrix(cohorts), others).min() > mahalanobis(matrix(cohorts), arms[None])[0]
        )


@pytest.mark.parametrize(
    ("sizes", "tolerance"), [([548], 0.03), ([2] * 274, 0.15)], ids=["whole", "live"]
)
@pytest.mark.long
def test_the_pairwise_coin_comes_near_the_papers_value(sizes, tolerance):
    """The paper whitens by the whole sample, as one cohort does. Pairs arriving alone cannot."""
    design, patients, means = (
        Design.model_validate(data.ucec_design(sizes, method="pairwise")),
        data.ucec(),
        [],
    )
    for number in range(40 if len(sizes) == 1 else 8):
        x = designs.coded(design, [patients.sample(frac=1, random_state=number)])[0].coded
        cohorts = [CodedCohort(design, part) for part in data.split(x, sizes)]
        means.append(replay(cohorts, seed(number), range(100)).distances[:, -1].mean())
    print(f"E(M) = {np.mean(means):.3f} (SE {stats.sem(means):.3f})")
    assert np.mean(means) == pytest.approx(0.926, abs=tolerance + 3 * stats.sem(means))
