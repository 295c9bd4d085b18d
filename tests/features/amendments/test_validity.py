"""Amendments against the method itself, on synthetic subjects."""

import numpy as np
import pytest
from scipy.stats import binomtest

from rerand.stats import Design, randomization_test, simulate
from tests.support import data, designs

SIZES = [12, 9, 14, 11, 10]


@pytest.mark.parametrize("kind", designs.KINDS)
def test_an_amendment_changes_no_earlier_cohort_in_any_run(kind):
    old = designs.mapping(kind, SIZES[:3])
    if not any(covariate["name"] == "site" for covariate in old["covariates"]):
        rest = {key: 1 for key in ("tier", "weight") if key in old["covariates"][0]}
        old["covariates"].append({"name": "site", "type": "categorical", **rest})
    old["covariates"][-1]["levels"] = designs.SITES
    new = old | {"planned_cohorts": SIZES, "balance": old["balance"] | {"budget": 900}}
    new["covariates"] = [*old["covariates"][:-1], old["covariates"][-1] | {"levels": [*"abcd"]}]
    old, new, cohorts = (
        Design.model_validate(old),
        Design.model_validate(new),
        designs.cohorts(SIZES),
    )

    options = {"runs": 100, "seed": data.seed(8)}
    unamended = simulate(old, cohorts, **options)
    for cohort in cohorts[2:]:
        cohort["site"][::3] = "d"
    amended = simulate(old, cohorts, amendments={3: new}, **options)

    early = sum(SIZES[:2])
    assert np.array_equal(amended.assignments[:, :early], unamended.assignments[:, :early])
    for name in ("distances", "thresholds", "draws"):
        assert np.array_equal(getattr(amended, name)[:, :2], getattr(unamended, name)[:, :2])
    assert not np.array_equal(amended.distances[:, 2], unamended.distances[:, 2])
    if new.has_budget:  # so the first two really are allocated under the old version
        throughout = simulate(new, cohorts, **options)
        assert not np.array_equal(amended.budgets[:2], throughout.budgets[:2])


def version(sites, sizes, budget):
    plan = data.numeric_design(sizes, 3, budget=budget).as_json()
    plan["covariates"].append({"name": "site", "type": "categorical", "levels": [*sites]})
    return Design.model_validate(plan)


@pytest.mark.long
def test_the_test_keeps_its_level_across_amendments():
    """Two sites open, the trial is extended, outcomes drift, and nobody has any effect."""
    trials, replicates, sizes = 1000, 39, [12, 12, 1, 10, 14, 12]
    first = version("ab", [12] * 4, 60)
    amendments = {3: version("abc", [12] * 4, 60), 5: version("abcd", sizes, 300)}
    open_sites = np.repeat([2, 2, 3, 3, 4, 4], sizes)
    random, count = np.random.default_rng(8), sum(sizes)
    rejected = ignoring = 0
    for batch in range(trials // 10):
        x, site = random.normal(size=(count, 3)), random.integers(open_sites)
        cohorts = data.as_cohorts(x, sizes)
        for cohort, own in zip(cohorts, data.split(site, sizes), strict=True):
            cohort["site"] = np.array([*"abcd"])[own]
        options = {"runs": 10 * (replicates + 1), "seed": data.seed(batch)}
        runs = simulate(first, cohorts, amendments=amendments, **options).assignments
        for arms in np.split(runs, 10):  # runs are independent, so each block is a whole trial
            y = x.sum(axis=1) + site + np.linspace(0, 2, count) + random.exponential(size=count)
            shuffled = random.permuted(np.tile(arms[0], (replicates, 1)), axis=1)
            rejected += randomization_test(y, arms[0], arms[1:]).pvalue <= 0.05
            ignoring += randomization_test(y, arms[0], shuffled).pvalue <= 0.05
    print(f"Level {rejected / trials:.3f}; ignoring the design, {ignoring / trials:.3f}")
    assert binomtest(int(rejected), trials, 0.05).pvalue > 0.001
    assert binomtest(int(ignoring), trials, 0.05).pvalue < 0.001  # a wrong reference set would show
