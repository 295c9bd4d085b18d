"""What every design must do."""

import numpy as np
import pytest

from rerand.stats import randomization_test, simulate
from rerand.stats.design.distances import DISTANCES
from rerand.stats.design.methods import METHODS
from rerand.stats.replay.reference import Reference
from rerand.verify import verify_bundle
from tests.support import designs
from tests.support.agreement import assert_agree
from tests.support.api import Trial, ok
from tests.support.data import seed

SIZES = [13, 1, 24, 2, 71]


@pytest.fixture(params=designs.KINDS)
def kind(request):
    return request.param


def keeps_counts(kind):
    return designs.design(kind, SIZES).method.keeps_counts


def ratios(kind):
    return [(1, 1)] if kind in designs.EQUAL_ARMS_ONLY else [(1, 1), (2, 1)]


def test_every_method_and_distance_is_covered():
    chosen = {value for kind in designs.KINDS.values() for value in map(str, kind.values())}
    assert {*METHODS, *DISTANCES} <= chosen | {"rerandomization", "pooled"}


@pytest.mark.parametrize("awkward", [False, pytest.param(True, marks=pytest.mark.long)])
def test_plain_and_tuned_agree(kind, awkward):
    cohorts = designs.cohorts(SIZES)
    for cohort in cohorts if awkward else ():
        cohort["x0"], cohort["x1"] = (cohort["x0"] > 0) * 1e-60, cohort["x2"].round() * 3
        cohort["x2"] = cohort["x2"].round()
        cohort["x3"] = np.where(cohort["x3"] > 1, np.nan, cohort["x3"] > 0)
    for weights in ratios(kind):
        design = designs.design(kind, SIZES, weights=weights, missing="mean")
        assert_agree(designs.coded(design, cohorts), seed(1), runs=4)


def test_the_past_never_changes_and_threads_and_units_do_not_matter(kind):
    design, cohorts = designs.design(kind, SIZES), designs.cohorts(SIZES)
    whole = simulate(design, cohorts, runs=50).assignments
    early = simulate(design, cohorts[:3], runs=20, threads=2).assignments
    assert (whole[:20, :38] == early).all()
    shift = 0 if design.method.minimizes else 5  # The cut at 0 must stay where it is.
    rescaled = [cohort | {"x1": cohort["x1"] * 1000 + shift} for cohort in cohorts]
    assert (simulate(design, rescaled, runs=50).assignments == whole).all()


@pytest.mark.parametrize("kind", list(filter(keeps_counts, designs.KINDS)))
@pytest.mark.long
def test_counts_hold_in_each_stratum_across_cohorts(kind):
    sizes = [12] + [3] * 30
    cohorts = designs.cohorts(sizes)
    for weights in ratios(kind):
        design = designs.design(kind, sizes, weights=weights)
        arms = simulate(design, cohorts, runs=300).assignments
        sites = designs.column(cohorts, "site") if design.balance.strata else np.zeros(102)
        numbers = np.repeat(np.arange(len(sizes)), sizes)
        for site in np.unique(sites):
            gaps = [
                (arms[:, (sites == site) & (numbers == k)] - float(design.share)).sum(axis=1)
                for k in range(31)
            ]
            assert np.abs(gaps).max() < 1
            assert np.abs(np.cumsum(gaps, axis=0)).max() < 4


@pytest.mark.long
def test_at_equal_arms_every_chance_is_one_half(kind):
    runs = 4000
    arms = simulate(designs.design(kind, SIZES), designs.cohorts(SIZES), runs=runs).assignments
    assert np.abs(arms.mean(axis=0) - 0.5).max() < 4.5 * 0.5 / np.sqrt(runs)


@pytest.mark.long
def test_the_level_is_about_five_percent(kind):
    """With the studentized statistic that follows the design. Each trial is a run of its own."""
    sizes, trials, rejections = [21, 20, 23], 1200, 0
    design, cohorts = designs.design(kind, sizes), designs.cohorts(sizes)
    runs = simulate(design, cohorts, runs=trials + 999)
    reference = Reference.of(runs).part(slice(trials, None))
    sites, random = designs.column(cohorts, "site"), np.random.default_rng(0)
    blocks = {}
    if design.method.matched:
        blocks["pairs"] = runs.groups
    elif design.balance.strata:
        blocks["strata"] = sites
    signal = designs.column(cohorts, "x0") + (sites == "a")
    for number, real in enumerate(runs.assignments[:trials]):
        own = reference.part(slice(number % 5 * 199, number % 5 * 199 + 199))
        y = signal + random.normal(size=64)
        rejections += randomization_test(y, real, own, **blocks).pvalue <= 0.05
    assert abs(rejections / trials - 0.05) < 4 * np.sqrt(0.05 * 0.95 / trials)


@pytest.mark.long
def test_a_trial_through_the_api_verifies(kind, plain_site, tmp_path):
    sizes = [13, 1, 24]
    design, cohorts = designs.mapping(kind, sizes), designs.cohorts(sizes)
    trial, arms = Trial.create(plain_site.user("investigator"), design), []
    for cohort in cohorts:
        allocated = ok(trial.send_cohort(designs.as_subjects(design, cohort, len(arms))), 201)
        arms += [int(subject["arm"] == "drug") for subject in allocated["assignments"]]
    outcomes = [{"id": f"P{n}", "outcomes": {"score": n % 7}} for n in range(1, 38)]
    ok(trial.post("/outcomes", json={"subjects": outcomes}))
    recomputed = "Distances" if designs.design(kind, sizes).method.in_turn else "Thresholds"
    assert recomputed in " ".join(verify_bundle(trial.export(tmp_path)).checked)

    key = bytes.fromhex(trial.unblind()["seed"])
    assert trial.analyse()["status"] == "done"
    assert verify_bundle(trial.export(tmp_path), plain_runs=2).unchecked == []
    assert (
        simulate(designs.design(kind, sizes), cohorts, runs=1, seed=key).assignments[0].tolist()
        == arms
    )
