"""Tables B1 and B2 of Zhou et al. (2018), within four standard errors of both simulations."""

import numpy as np
import pytest

from rerand.stats import Design
from rerand.stats.allocation.coding import CodedCohort, code_columns
from rerand.stats.replay.simulation import replay
from tests.support import data

pytestmark = pytest.mark.long


def assert_reproduces(design, make_data, datasets, published, their_error):
    """The paper draws new data for each run, so the error is taken between data sets."""
    random, means = np.random.default_rng(0), []
    for number in range(datasets):
        cohorts = data.split(make_data(random), design.planned_cohorts)
        means.append(
            replay([CodedCohort(design, c) for c in cohorts], data.seed(number), range(25))
            .distances[:, -1]
            .mean()
        )
    error = np.hypot(np.std(means, ddof=1) / np.sqrt(datasets), their_error)
    print(f"E(M_K) = {np.mean(means):.4f}, published {published}, joint SE {error:.4f}")
    assert error < 0.0075 * published
    assert abs(np.mean(means) - published) < 4 * error


@pytest.mark.parametrize(("size", "published"), [(100, 0.0254), (50, 0.0255), (20, 0.0255)])
def test_table_b1(size, published):
    design = data.numeric_design([size] * 5, 5, schedule=[10, 12, 22, 120, 1836])
    # Their 20,000 runs have a relative SD near 0.3, and they print four decimals.
    their_error = np.hypot(0.3 * published / np.sqrt(20_000), 1e-4 / np.sqrt(12))
    assert_reproduces(design, lambda r: r.normal(size=(5 * size, 5)), 600, published, their_error)


@pytest.mark.parametrize(
    ("sizes", "schedule", "published"),
    [
        ([548], [2000], 1.627),
        ([184, 182, 182], [62, 284, 1654], 0.723),
        ([220, 220, 108], [94, 472, 1434], 0.539),
        ([110] * 4 + [108], [10, 19, 56, 272, 1643], 0.455),
        ([56] * 4 + [54] * 6, [10] * 5 + [12, 19, 55, 264, 1600], 0.236),
    ],
)
def test_table_b2(sizes, schedule, published):
    design = Design.model_validate(data.ucec_design(sizes, schedule=schedule))
    coded = code_columns(design, data.ucec(), 1)
    their_error = np.hypot(0.001 * published, 1e-3 / np.sqrt(12))
    assert_reproduces(design, lambda r: r.permutation(coded), 300, published, their_error)
