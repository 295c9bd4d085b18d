"""A trial that adjusts for a baseline column on which it does not balance."""

import numpy as np
import pytest

from rerand.verify import verify_bundle
from tests.support import designs
from tests.support.api import Trial, ok

SIZES = [40, 40]


def only_adjusting_for_x0():
    design = designs.mapping("pooled", SIZES, edition=2, budget=400)
    design["covariates"][0]["balance"] = False
    score = {"type": "continuous", "statistic": "ancova", "adjust_for": ["x0"]}
    design["outcomes"] = [score | {"name": "of_x0"}, score | {"name": "of_x1"}]
    return design


@pytest.mark.long
def test_it_is_adjusted_for_but_gets_no_credit_for_balance(plain_site, tmp_path):
    design = only_adjusting_for_x0()
    cohorts = designs.cohorts(SIZES, correlation=0)
    trial = Trial.create(plain_site.user("investigator"), design)
    treated = []
    for cohort in cohorts:
        allocated = ok(trial.send_cohort(designs.as_subjects(design, cohort, len(treated))), 201)
        treated += [subject["arm"] == "drug" for subject in allocated["assignments"]]
    assert allocated["balance"]["rank"] == 3

    x0 = designs.column(cohorts, "x0")
    noise = np.random.default_rng(2).normal(scale=0.1, size=80)
    of_x0 = x0 + noise
    of_x1 = designs.column(cohorts, "x1") + noise
    subjects = [
        {"id": f"P{n}", "outcomes": {"of_x0": of_x0[n], "of_x1": of_x1[n]}} for n in range(80)
    ]
    ok(trial.post("/outcomes", json={"subjects": subjects}))
    trial.unblind()

    # Each estimate is the arm's coefficient beside x0 alone.
    results = {name: trial.analyse(outcome=name) for name in ("of_x0", "of_x1")}
    regressors = np.column_stack([treated, np.ones(80), x0])
    for name, y in (("of_x0", of_x0), ("of_x1", of_x1)):
        assert results[name]["estimate"] == pytest.approx(np.linalg.lstsq(regressors, y)[0][0])

    # With x0 among the four, ν would be at least 1/4. Only x1's variance is removed by balance.
    assert results["of_x0"]["trust"]["nu"] < 0.1
    assert results["of_x0"]["trust"]["variance_saved"] < 0.2
    assert results["of_x1"]["trust"]["variance_saved"] > 0.85
    marks = [covariate.get("balanced") for covariate in results["of_x0"]["covariates"]]
    assert marks == [False, None, None, None]

    report = " ".join(trial.get("/report").text.split())
    assert "no bearing on the allocation: x0." in report
    assert "keep the arms alike in x1, x2, x3." in report
    assert verify_bundle(trial.export(tmp_path), plain_runs=2).unchecked == []
