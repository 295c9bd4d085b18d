"""The TCGA-UCEC patients, from the first cohort to a verified p-value."""

import json

import pytest

from rerand.stats import Design, randomization_test, simulate
from tests.support import data
from tests.support.api import Trial, ok

pytestmark = pytest.mark.long

SIZES = [110, 110, 110, 110, 108]


@pytest.mark.parametrize("setup", ["production", "embedded"])
def test_ucec(request, setup, tmp_path):
    site, patients = request.getfixturevalue(setup), data.ucec()
    cohorts = [patients[start : start + 110] for start in range(0, 548, 110)]
    design = data.ucec_design(SIZES, budget=2000)
    with site.client("investigator") as client:
        trial, arms = Trial.create(client, design), []
        for number, cohort in enumerate(cohorts, 1):
            file = cohort.to_csv(index=False).encode()
            allocated = ok(trial.post("/cohorts?wait=60", files={"file": file}), 201)
            assert allocated["number"] == number
            assert [a["id"] for a in allocated["assignments"]] == list(cohort.patient)
            arms += [int(a["arm"] == "drug") for a in allocated["assignments"]]
        trial.close()
        ok(trial.post("/outcomes", files={"file": data.public_file("ucec.csv").read_bytes()}))
        seed = trial.unblind()["seed"]
        analysis = trial.analyse(outcome="died")
        bundle = trial.export(tmp_path)

    runs = simulate(Design.model_validate(design), cohorts, runs=10_000, seed=bytes.fromhex(seed))
    assert runs.assignments[0].tolist() == arms
    assert sum(arms) == 274
    test = randomization_test(patients.died, runs.assignments[0], runs.assignments[1:])
    assert (analysis["p_value"], analysis["replicates"]) == (test.pvalue, 9999)

    logs = site.logs()
    assert logs.count("Job done") >= 6
    if setup == "production":
        assert "Job done" not in site.server.log.read_text()
    for private in (seed, site.env["RERAND_TOKEN"], "TCGA-", "placebo"):
        assert private not in logs

    site.close()
    report = json.loads(site.run("verify", bundle, "--json").stdout)
    assert report["unchecked"] == []
    assert report["analyses"][0]["p_value"] == test.pvalue
