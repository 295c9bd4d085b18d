"""The patients of ACTG 175 as a trial of four arms, from files to a verified report.

The file's outcomes belong to its own arms. The new allocation ignores those, so it has no effect.
"""

import json

import numpy as np
import pandas as pd
import pytest

from tests.support import data

pytestmark = pytest.mark.long

ARMS = ["ZDV + ddI", "ZDV + ddC", "ddI", "ZDV"]
COVARIATES = ["age", "wtkg", "karnof", "cd40", "cd80"]
COHORT_SIZE = 713
DESIGN = {
    "name": "actg175",
    "edition": 2,
    "id_column": "pidnum",
    "arms": [{"name": name} for name in ARMS],
    "planned_cohorts": [COHORT_SIZE] * 3,
    "covariates": [{"name": name, "type": "continuous"} for name in COVARIATES],
    "outcomes": [
        {"name": "cd420", "type": "continuous"},
        {"name": "progression", "type": "time-to-event", "time": "days", "event": "cens"},
    ],
    "balance": {"budget": 300},
    "analysis": {"replicates": 99},
}


def least_squares(patients):
    """The arms' F, and each arm's coefficient against the control."""
    arms = pd.get_dummies(patients.arm, dtype=float)[ARMS[:-1]]
    baseline = np.column_stack([np.ones(len(patients)), patients[COVARIATES]])
    slopes, (within,), rank, _ = np.linalg.lstsq(np.hstack([arms, baseline]), patients.cd420)
    _, (total,), _, _ = np.linalg.lstsq(baseline, patients.cd420)
    return (total - within) / 3 / (within / (len(patients) - rank)), slopes[:3]


def test_actg175(embedded, tmp_path):
    source = data.public_file("ACTG175.txt")
    run = embedded.run
    embedded.env["RERAND_TOKEN"] = run("user", "add", "investigator").stdout.strip()
    (tmp_path / "design.json").write_text(json.dumps(DESIGN))
    run("trial", "create", "design.json")

    header, *lines = source.read_text().splitlines(keepends=True)
    assignments = []
    for first in range(0, len(lines), COHORT_SIZE):
        cohort = tmp_path / f"cohort-from-{first}.txt"
        cohort.write_text("".join([header, *lines[first : first + COHORT_SIZE]]))
        assignments += json.loads(run("enroll", "actg175", cohort, "--json").stdout)["assignments"]
    assert "Stated chance" in run("close", "actg175").stdout
    run("outcomes", "actg175", source)
    pooled = "ZDV + ddI and ZDV + ddC against ZDV"
    run("prespecify", "actg175", "--analysis", f"progression,contrast={pooled}", "--reason", "SAP")
    run("lock", "actg175")
    run("unblind", "actg175")

    patients = pd.read_csv(source, sep=" ").assign(arm=[each["arm"] for each in assignments])
    statistic, effects = least_squares(patients)
    analysis = json.loads(run("analyze", "actg175", "--json").stdout)
    assert analysis["observed_statistic"] == pytest.approx(statistic)
    assert [each["estimate"] for each in analysis["comparisons"]] == pytest.approx(effects)
    shown = run("analyze", "actg175", "progression", "--contrast", pooled).stdout
    for expected in (pooled, "pre-specified", "Hazard ratio", "Large-sample"):
        assert expected in shown

    run("report", "actg175", "--output", "report.html")
    assert "ZDV + ddC against ZDV" in (tmp_path / "report.html").read_text()
    run("export", "actg175", "--output", "bundle.zip")
    verified = json.loads(run("verify", "bundle.zip", "--json").stdout)
    assert verified["unchecked"] == []
    recomputed = verified["analyses"][0]["comparisons"]
    for name in ("p_value", "adjusted_p_value"):
        assert [each[name] for each in recomputed] == [
            each[name] for each in analysis["comparisons"]
        ]
