"""A trial from its creation to its analysis, and the order of those steps."""

import csv
import hashlib
import io
import json
from datetime import UTC, datetime, timedelta

import pytest

from rerand.stats import Design, randomization_test, simulate
from rerand.stats.design.methods import METHODS
from rerand.verify import verify_bundle
from tests.support import data
from tests.support.api import Trial, ok, places, problem


def test_the_services_result_is_the_librarys(trial, tmp_path):
    assert "seed" not in ok(trial.get())
    analysis = trial.run()
    shown = ok(trial.get())
    assert (shown["state"], shown["enrolled"]) == ("unblinded", 23)
    seed = bytes.fromhex(shown["seed"])
    assert trial.events()[0]["data"]["seed_commitment"] == hashlib.sha256(seed).hexdigest()

    cohorts = [data.by_column(data.subjects(1, 12)), data.by_column(data.subjects(13, 11))]
    runs = simulate(Design.model_validate(data.design()), cohorts, runs=200, seed=seed)
    assignments = ok(trial.get("/cohorts/1"))["assignments"]
    assignments += ok(trial.get("/cohorts/2"))["assignments"]
    served = [assignment["arm"] == "drug" for assignment in assignments]
    assert served == runs.assignments[0].tolist()
    scores = [subject["outcomes"]["score"] for subject in data.outcomes(1, 22)] + [None]
    expected = randomization_test(scores, runs.assignments[0], runs.assignments[1:])
    assert analysis["p_value"] == expected.pvalue
    assert analysis["estimate"] == pytest.approx(expected.estimate)
    assert (analysis["replicates"], analysis["missing"]) == (199, 1)
    assert verify_bundle(trial.export(tmp_path)).unchecked == []


def test_a_step_out_of_order_says_what_to_do_next(trial):
    def refused(path, advice, **options):
        assert advice in problem(trial.post(path, **options), 409)["detail"]

    trial.enroll(1, 12)
    refused("/lock", "Close enrollment")
    refused("/unblind", "Close enrollment")
    refused("/analyses", "unblind", json={})
    trial.close()
    refused("/cohorts", "load the outcomes", json={"subjects": data.subjects(13, 2)})
    refused("/unblind", "lock them")
    ok(trial.post("/lock"))
    refused("/outcomes", "unblind it", json={"subjects": data.outcomes(1, 2)})
    refused("/analyses", "unblind it", json={})
    ok(trial.post("/unblind"))
    assert "at least one subject" in str(problem(trial.post("/analyses", json={}), 422))


def test_repeating_a_step_changes_nothing(trial):
    first = trial.run()
    before = trial.events()
    trial.unblind()
    assert trial.analyse() == first
    assert trial.events() == before
    assert trial.analyse(statistic="difference")["number"] == 2


def test_the_seed_stays_secret_until_the_reference_set_is_sealed(idle_site):
    trial = Trial.create(idle_site.user("investigator"))
    ok(trial.send_cohort(data.subjects(1, 12), wait=0), 202)
    closing = trial.post("/close")
    assert ok(closing, 202)["status"] == "pending"
    ok(trial.post("/lock"))
    assert "sealed" in problem(trial.post("/unblind"), 409)["detail"]
    with idle_site.running_jobs():
        assert ok(trial.client.get(closing.headers["Location"] + "?wait=60"))["status"] == "done"
    seed = ok(trial.post("/unblind"))["seed"]
    stored = b"".join(bytes(row[0]) for row in idle_site.sql("SELECT sealed FROM secrets"))
    assert bytes.fromhex(seed) not in stored
    assert seed.encode() not in stored


def test_closing_early_reports_the_balance_lost(trial):
    trial.enroll(1, 12)
    assert "after 1 of 2 planned cohorts" in trial.close()["warnings"][0]


def test_a_trial_that_enrolled_nobody_can_be_wound_up(trial, tmp_path):
    trial.unblind()
    assert verify_bundle(trial.export(tmp_path)).state == "unblinded"


def test_creating_twice(site):
    client = site.user("investigator")
    key = {"Idempotency-Key": "k"}
    first = ok(client.post("/v1/trials", json=data.design(), headers=key), 201)
    assert ok(client.post("/v1/trials", json=data.design(), headers=key), 201) == first
    problem(client.post("/v1/trials", json=data.design()), 409)
    problem(client.post("/v1/trials", json=data.design(id_column="other"), headers=key), 409)
    problem(site.user("other").post("/v1/trials", json=data.design(), headers=key), 409)


def test_no_caller_can_choose_the_seed(site):
    refusal = site.user("investigator").post("/v1/trials", json=data.design(seed="00" * 32))
    assert places(problem(refusal, 422)) == [(None, "seed")]


def test_a_bad_analysis_request_is_named(trial):
    trial.run()
    assert "score, cured" in str(problem(trial.post("/analyses", json={"outcome": "x"}), 422))
    assert "median" not in str(problem(trial.post("/analyses", json={"statistic": "median"}), 422))
    problem(trial.get("/analyses/9"), 404)


def test_the_log_has_every_action_with_its_actor_and_time(trial):
    trial.run()
    events = trial.events()
    assert [(event["actor"], event["action"]) for event in events] == [
        ("investigator", "trial.created"),
        *[("investigator", "cohort.submitted"), ("(service)", "cohort.allocated")] * 2,
        ("investigator", "outcomes.recorded"),
        ("investigator", "trial.closed"),
        ("(service)", "reference.sealed"),
        ("investigator", "trial.locked"),
        ("investigator", "trial.unblinded"),
        ("investigator", "analysis.requested"),
        ("(service)", "analysis.completed"),
    ]
    for moment in (events[0]["time"], ok(trial.get())["created_at"]):
        assert moment.endswith("Z")
        assert abs(datetime.fromisoformat(moment) - datetime.now(UTC)) < timedelta(hours=1)
    assert events[2]["payloads"]["allocation"]["body"]["coding"] == {
        "columns": ["age", "log(weight)", "sex=male"],
        "missing_at_mean": {"log(weight)": 1},
    }
    rows = list(csv.DictReader(io.StringIO(trial.get("/audit?format=csv").text)))
    assert [row["hash"] for row in rows] == [event["hash"] for event in events]
    assert [json.loads(row["payloads"]) for row in rows] == [event["payloads"] for event in events]


def test_a_design_gets_all_its_faults_and_no_others(site):
    covariates = [{"name": "x", "type": "continuous", "max": 1e300}]
    design = data.design(covariates=covariates, balance={"method": "urn"}, colour="red")
    refusal = problem(site.user("investigator").post("/v1/trials", json=design), 422)
    assert {error["column"]: error["message"] for error in refusal["errors"]} == {
        "balance.method": f"Must be one of: {', '.join(METHODS)}",
        "covariates[1].max": "Numbers are limited to ±1e+100",
        "colour": "Unknown key",
    }
