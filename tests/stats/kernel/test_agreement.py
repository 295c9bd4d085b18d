"""The kernel against the plain implementation, and that against the formulas."""

import os
import re
import subprocess
import sys

import llvmlite.binding
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from rerand.stats import Design, simulate
from rerand.stats.allocation import kernel_cohorts
from rerand.stats.allocation.coding import CodedCohort
from rerand.stats.allocation.streams import random_words
from tests.support import agreement, designs
from tests.support.data import ROOT, as_cohorts, numeric_design, seed, split


def awkward(kind, random, shape):
    x = random.normal(size=shape)
    if kind == "binary":
        return (x > 0.5).astype(float)
    if kind == "collinear":
        x[:, -1] = 3 * x[:, 0] - 2
        x[: shape[0] // 2, 0 if shape[1] < 3 else 1] = 0.1
    if kind == "missing":
        x[random.random(shape) < 0.3] = np.nan
        x[: shape[0] // 3, 0] = np.nan
    if kind == "units":
        x = (x + 1e4) * 10.0 ** random.integers(-90, 90, shape[1])
    return np.exp(3 * x) if kind == "skewed" else x


def assert_agree(design, x, sizes, key, runs):
    agreement.assert_agree([CodedCohort(design, part) for part in split(x, sizes)], key, runs)


@settings(max_examples=80)
@given(
    sizes=st.lists(st.integers(1, 9) | st.integers(10, 140), min_size=1, max_size=6),
    width=st.sampled_from([1, 2, 5, 16, 17, 35]),
    weights=st.sampled_from([(1, 1), (1, 1), (2, 1), (1, 3), (9, 1), (1.5, 1), (1, 100)]),
    kind=st.sampled_from(["normal", "binary", "collinear", "missing", "units", "skewed"]),
    number=st.integers(0, 10**6),
)
def test_kernel_and_plain_agree(sizes, width, weights, kind, number):
    design = numeric_design(sizes, width, weights, "mean", budget=150, min_allocations=1)
    x = awkward(kind, np.random.default_rng(number), (sum(sizes), width))
    assert_agree(design, x, sizes, seed(number), runs=3)


@pytest.mark.parametrize("size", [63, 64, 65, 128, 129, 256, 257, 320, 513, 3001])
@pytest.mark.parametrize("weights", [(1, 1), (2, 1)])
def test_they_agree_at_each_edge_of_the_kernels_paths(size, weights):
    x = np.random.default_rng(size).normal(size=(size + 10, 3))
    assert_agree(numeric_design([10, size], 3, weights, budget=300), x, [10, size], seed(1), 2)


def test_they_agree_where_the_screen_cannot_decide():
    """One covariate and a large budget put the threshold below the screen's rounding error."""
    x = np.random.default_rng(0).normal(size=(600, 1))
    assert_agree(numeric_design([600], 1, budget=100_000), x, [600], seed(2), runs=1)


MANY_WEIGHTS = [
    (1, 1, 1),
    (1, 1, 1, 1),
    (2, 1, 1),
    (7, 5, 3),
    (100, 1, 1),
    (1, 100, 9, 1),
    (1,) * 8,
]


@pytest.mark.long
@settings(max_examples=80)
@given(
    sizes=st.lists(st.integers(1, 9) | st.integers(10, 140), min_size=1, max_size=6),
    width=st.sampled_from([1, 2, 5, 16, 17, 35]),
    weights=st.sampled_from(MANY_WEIGHTS),
    kind=st.sampled_from(["normal", "binary", "collinear", "missing", "units", "skewed"]),
    method=st.sampled_from(["rerandomization", "best-of"]),
    number=st.integers(0, 10**6),
)
def test_they_agree_with_many_slots(sizes, width, weights, kind, method, number):
    balance = {"method": method, "budget": 150, "min_allocations": 1}
    design = numeric_design(sizes, width, weights, "mean", **balance)
    x = awkward(kind, np.random.default_rng(number), (sum(sizes), width))
    assert_agree(design, x, sizes, seed(number), runs=3)


@pytest.mark.parametrize("weights", [(1, 1, 1), (100, 1, 3), (1,) * 8])
def test_they_agree_at_each_edge_of_a_block_and_of_a_batch(weights):
    sizes = [8, 1, 4, 5, 7, 9, 16, 17]
    x = np.random.default_rng(0).normal(size=(sum(sizes), 2))
    budgets = {"schedule": [4, 2, 2, 5, 15, 16, 17, 33], "min_allocations": 1}
    design = numeric_design(sizes, 2, weights, method="best-of", **budgets)
    assert_agree(design, x, sizes, seed(1), runs=2)


@pytest.mark.parametrize(
    ("size", "width", "weights", "budget"),
    [
        (700, 3, (1,) * 8, 100),
        pytest.param(20_000, 2, (1, 1, 1), 40, marks=pytest.mark.long),
        pytest.param(20_000, 1, (100, 1, 1, 50), 20, marks=pytest.mark.long),
        pytest.param(400, 250, (1, 1, 1), 100, marks=pytest.mark.long),
    ],
)
def test_they_agree_on_large_cohorts_of_many_slots(size, width, weights, budget):
    """Among so many subjects, some need their remainders."""
    x = np.random.default_rng(size).normal(size=(size, width))
    design = numeric_design([size], width, weights, method="best-of", budget=budget)
    assert_agree(design, x, [size], seed(1), runs=1)


@pytest.mark.long
@pytest.mark.parametrize("kind", ["strata", "per-stratum", "intersection", "bounds", "best-of"])
@pytest.mark.parametrize(
    ("weights", "closed"),
    [((1, 1, 1), (0,)), ((2, 1, 1), (1,)), ((9, 4, 2, 1), (0, 2)), ((1,) * 8, (1, 2, 6))],
)
def test_they_agree_before_and_after_arms_close(kind, weights, closed):
    sizes = [40, 1, 37, 2, 90]
    mapping = designs.mapping(kind, sizes, weights=weights, edition=2, budget=400)
    cohorts = designs.cohorts(sizes)
    coded = designs.coded(Design(**mapping), cohorts[:2])
    coded += designs.coded(Design(**designs.with_closed(mapping, *closed)), cohorts[2:])
    agreement.assert_agree(coded, seed(4), runs=3)


@pytest.mark.parametrize("closed", [(), (0,)])
def test_the_screen_of_many_slots_never_drops_the_best_draw(closed):
    """An outlier makes the screen coarse. A closed slot moves the open ones' mean from zero."""
    sizes = [4, 40]
    x = np.random.default_rng(0).normal(size=(44, 1))
    x[0] = 3000
    design = numeric_design(sizes, 1, (1, 1, 1, 1), method="best-of", schedule=[2, 300])
    later = Design(**designs.with_closed(design.model_dump(exclude_unset=True), *closed))
    cohorts = [CodedCohort(design, x[:4]), CodedCohort(later, x[4:])]
    agreement.assert_agree(cohorts, seed(5), runs=8)


@pytest.mark.long
@pytest.mark.parametrize("data", ["binary", "collinear", "missing", "units", "skewed"])
@pytest.mark.parametrize("kind", ["per-stratum", "intersection", "euclidean", "best-of"])
def test_the_screen_of_many_slots_changes_no_run(kind, data, monkeypatch):
    sizes = [30, 90]
    mapping = designs.mapping(kind, sizes, weights=(20, 1, 5, 5), missing="mean", budget=400)
    cohorts = designs.cohorts(sizes)
    x = awkward(data, np.random.default_rng(0), (sum(sizes), 4))
    cohorts = [own | columns for own, columns in zip(cohorts, as_cohorts(x, sizes), strict=True)]
    amendments = {2: Design(**designs.with_closed(mapping, 2))}

    screened = simulate(Design(**mapping), cohorts, runs=30, amendments=amendments)
    monkeypatch.setattr(kernel_cohorts, "_FEW_DRAWS", np.inf)
    measured = simulate(Design(**mapping), cohorts, runs=30, amendments=amendments)
    assert screened.arms.tolist() == measured.arms.tolist()
    assert screened.draws.tolist() == measured.draws.tolist()


@pytest.mark.long
def test_the_screen_of_many_slots_allows_for_its_rounding(monkeypatch):
    """With one covariate and two open slots, the best draws differ by less than its rounding."""
    x = np.random.default_rng(0).normal(size=(3000, 1))
    design = numeric_design([3000], 1, (1, 1, 1), method="best-of", budget=3000)
    design = Design(**designs.with_closed(design.model_dump(exclude_unset=True), 0))
    screened = simulate(design, as_cohorts(x, [3000]), runs=30)
    monkeypatch.setattr(kernel_cohorts, "_FEW_DRAWS", np.inf)
    measured = simulate(design, as_cohorts(x, [3000]), runs=30)
    assert screened.distances.tolist() == measured.distances.tolist()


def test_they_agree_on_many_slots_with_nothing_to_balance():
    design = numeric_design([12, 12], 1, (1, 1, 1), budget=100)
    assert_agree(design, np.ones((24, 1)), [12, 12], seed(1), runs=2)


def test_threads_do_not_matter_with_many_slots():
    sizes = [31, 1, 50]
    design = designs.design("tiers-from-r2", sizes, weights=(7, 5, 3))
    one, three = (simulate(design, designs.cohorts(sizes), runs=50, threads=n) for n in (1, 3))
    assert one.arms.tolist() == three.arms.tolist()
    assert one.distances.tolist() == three.distances.tolist()


def test_the_generator_is_numpys_sfc64_seeded_by_splitmix64():
    # The first outputs of SplitMix64 from the state 0, as published with the generator.
    published = [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]
    words = random_words(np.zeros(3, np.uint64), range(3))
    ours = np.array([next(words) for _ in range(50)]).T
    for draw, word in enumerate(published):
        generator = np.random.SFC64()
        state = np.array([word, word, word, 1], np.uint64)
        generator.state = generator.state | {"state": {"state": state}}
        assert ours[draw].tolist() == generator.random_raw(50).tolist()


@pytest.mark.parametrize("weights", [(1, 1), (2, 1)])
def test_distances_and_thresholds_are_those_of_the_paper(weights):
    sizes, budgets = [21, 30, 14], [20, 50, 40]
    x = np.random.default_rng(3).normal(size=(65, 4))
    x[[2, 25, 60], 1] = np.nan
    design = numeric_design(sizes, 4, weights, "mean", schedule=budgets)
    runs = simulate(design, as_cohorts(x, sizes), runs=5, seed=seed(3))
    for arms, distances, thresholds in zip(
        runs.assignments == 1, runs.distances, runs.thresholds, strict=True
    ):
        for k, total in enumerate(np.cumsum(sizes)):
            seen = np.where(np.isnan(x[:total]), np.nanmean(x[:total], axis=0), x[:total])
            first, second = seen[arms[:total]], seen[~arms[:total]]
            d = first.mean(axis=0) - second.mean(axis=0)
            m = len(first) * len(second) / total * d @ np.linalg.solve(np.cov(seen.T), d)
            assert distances[k] == pytest.approx(m)
            shift = (total - sizes[k]) / sizes[k] * (distances[k - 1] if k else 0)
            chance = stats.ncx2.cdf(thresholds[k] * total / sizes[k], 4, shift)
            assert chance == pytest.approx(1 / budgets[k])


SCRIPT = """
import hashlib, numpy as np
from rerand.stats import simulate
from tests.support import designs
from tests.support.data import as_cohorts, numeric_design
sizes = [7, 60, 130, 300, 63, 64, 65, 128]
x = np.random.default_rng(0).normal(size=(sum(sizes), 18))
for weights in ((1, 1), (3, 2)):
    runs = simulate(numeric_design(sizes, 18, weights, budget=500), as_cohorts(x, sizes), runs=200)
    print(hashlib.sha256(runs.assignments.tobytes()).hexdigest())
for weights in ((1, 1, 1), (9, 4, 2, 1, 1)):
    runs = simulate(numeric_design(sizes, 18, weights, budget=500), as_cohorts(x, sizes), runs=200)
    print(hashlib.sha256(runs.arms.tobytes()).hexdigest())
for kind in ("strata", "pairs-rerandomized"):
    runs = simulate(designs.design(kind, sizes[:3]), designs.cohorts(sizes[:3]), runs=200)
    print(hashlib.sha256(runs.assignments.tobytes()).hexdigest())
"""


def without_avx512():
    features = llvmlite.binding.get_host_cpu_features().flatten()
    return {"NUMBA_CPU_FEATURES": re.sub(r"\+(avx512|avx10|evex512)", r"-\1", features)}


@pytest.mark.parametrize(
    "processor",
    [{"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}, without_avx512()],
    ids=["generic", "without AVX-512"],
)
@pytest.mark.long
def test_the_processor_does_not_matter(tmp_path, processor, capsys):
    env = os.environ | processor | {"NUMBA_CACHE_DIR": str(tmp_path)}
    theirs = subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=ROOT, env=env, text=True)
    exec(SCRIPT, {})
    assert theirs == capsys.readouterr().out
