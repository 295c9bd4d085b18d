"""Each size that the manual promises is taken, and what is past it is refused."""

import numpy as np
import pytest

from rerand import limits
from tests.support import data
from tests.support.api import Trial, ok, problem


def wide_trial(site, sizes, width, **changes):
    covariates = [{"name": f"x{j}", "type": "continuous"} for j in range(width)]
    return Trial.create(site.user("lead"), planned_cohorts=sizes, covariates=covariates, **changes)


def upload(trial, first, count, width, padding=0):
    values = np.random.default_rng(first).normal(size=(count, width)).round(3)
    lines = [",".join(["patient", *(f"x{j}" for j in range(width)), "notes"])]
    lines += [
        f"P{n},{','.join(map(str, row))},{'x' * padding}" for n, row in enumerate(values, first)
    ]
    return trial.post("/cohorts?wait=60", files={"file": "\n".join(lines).encode()})


@pytest.mark.long
def test_100_000_subjects_in_cohorts_of_10_000(plain_site):
    trial = wide_trial(plain_site, [10_000] * 10, 1)
    for k in range(10):
        assert len(ok(upload(trial, 10_000 * k, 10_000, 1), 201)["assignments"]) == 10_000
    assert ok(trial.get())["enrolled"] == 100_000


@pytest.mark.parametrize(
    ("size", "width", "budget", "padding"),
    [(300, 200, 100, 0), (40, 3, 1_000_000, 0), (1000, 1, 10, 51_000)],
    ids=["200 covariates", "a budget of a million", "50 MB"],
)
@pytest.mark.long
def test_a_large_cohort_is_allocated(plain_site, size, width, budget, padding):
    trial = wide_trial(plain_site, [size], width, balance={"budget": budget})
    balance = ok(upload(trial, 1, size, width, padding), 201)["balance"]
    assert (balance["rank"], balance["budget"]) == (width, budget)


def test_past_a_limit_the_limit_is_named(plain_site):
    trial = wide_trial(plain_site, [10], 1)
    assert "20,000" in problem(upload(trial, 1, limits.COHORT_SUBJECTS + 1, 1), 422)["detail"]
    heavy = data.design(planned_cohorts=[20_000], balance={"budget": 10**6})
    assert "total work" in trial.client.post("/v1/trials", json=heavy).text


def test_an_oversized_body_is_refused_whether_or_not_it_says_so(plain_site):
    trial = Trial.create(plain_site.user("lead"))
    declared = {"content-length": str(limits.UPLOAD_BYTES + 1)}
    problem(trial.post("/cohorts", content=b"{}", headers=declared), 413)
    problem(trial.client.post("/v1/trials", content=iter([b" " * 2**19] * 3)), 413)
    problem(trial.client.post("/v1/trials", content=b'{"a":' * 17), 413)
