"""Sample sizes, advice and simulations, through the API."""

import io
import json

import numpy as np
import pytest

from rerand.features.simulations import actions, jobs
from rerand.runner.running import run_job
from rerand.stats import Design, forecast
from tests.support import data
from tests.support.api import ok, places, problem

BRANSON = {"effect": 2, "sd": [4, 4], "sd_effect": 4, "alternative": "greater"}
BRANSON |= {"covariates": 10, "acceptance": 0.01, "r2": 0.3}
SCENARIO = {"effect": 1.0, "trials": 12, "runs": 39, "batches": 3}


def pilot():
    columns = data.by_column(data.subjects(1, 40))
    scores = [age / 7 + place % 5 for place, age in enumerate(columns["age"])]
    return columns | {"score": scores, "surname": ["Secret"] * 40}


def request(client, wait=0, **changes):
    body = {"design": data.design(), "pilot": pilot()} | SCENARIO | changes
    return client.post(f"/v1/simulations?wait={wait}", json=body)


def test_formulas(plain_site):
    client = plain_site.user("statistician")

    def post(path, **body):
        return client.post(f"/v1/planning/{path}", json=BRANSON | body)

    assert ok(post("power", n=100))["power"] == pytest.approx(0.90907, abs=1e-5)
    assert ok(post("power", n=100, power=0.90907, effect=None))["effect"] == pytest.approx(2, 1e-4)
    size = ok(post("sample-size"))
    assert (size["subjects"], size["rivals"][0]["saved"]) == (74, 18)
    assert b"<svg" in post("curve", n=100).content
    assert post("curve?format=png", power=0.9).content.startswith(b"\x89PNG")
    for key, value in {"r2": 1, "power": 0.01, "sd_effect": 9, "pilot": "a,b"}.items():
        assert places(problem(post("sample-size", **{key: value}), 422)) == [(None, key)]


def test_advice(plain_site):
    client = plain_site.user("statistician")
    text = (data.ROOT / "examples" / "pilot.csv").read_text()
    covariates = [{"name": name, "type": "continuous"} for name in ("age", "systolic", "bmi")]
    outcomes = [{"name": "systolic_week12", "type": "continuous"}]
    design = data.design(covariates=covariates, outcomes=outcomes, planned_cohorts=[30] * 4)
    body = {"design": design, "pilot": text, "effect": 4, "power": 0.9, "simulate": False}
    advice = ok(client.post("/v1/planning/advice", json=body))
    sizes = {option["change"]: option["subjects"] for option in advice["options"]}
    assert sizes["Budget of 10,000"] <= sizes["As planned"] < sizes["One cohort"]
    assert f"allocate {sizes['As planned']} subjects" in advice["protocol"]
    assert advice["sizing"]["assumptions"]["r2"] == advice["pilot"]["r2"] > 0.5
    assert advice["times"]["measured"]
    assert any("replicates" in warning for warning in advice["warnings"])

    switching = design | {"balance": {"method": "pair-switching"}}
    advice = ok(client.post("/v1/planning/advice", json={"design": switching}))
    assert not advice["options"]
    assert "pair switching" in advice["protocol"]


def test_a_simulation_is_its_requesters_alone(site):
    owner = site.user("owner")
    other = site.user("other", admin=True)
    answer = request(owner, wait=60)
    done = ok(answer, 201)
    direct = forecast(Design.model_validate(data.design()), pilot(), **SCENARIO)
    assert done["result"] == direct.model_dump(mode="json")
    assert site.sql("SELECT pilot FROM simulations") == [(None,)]

    assert [design["name"] for design in done["result"]["rivals"]["designs"]] == [
        "As planned",
        "Complete randomization",
        "Stratified blocks",
        "Minimization",
    ]

    location = answer.headers["Location"]
    assert b"<svg" in owner.get(f"{location}/plot").content
    problem(other.get(f"{location}/plot"), 404)
    problem(other.get(location), 404)
    problem(other.delete(location), 404)
    assert [len(ok(client.get("/v1/simulations"))) for client in (owner, other)] == [1, 0]
    assert owner.delete(location).status_code == 204
    problem(owner.get(location), 404)


def test_any_split_and_a_crash_give_the_same_result(idle_site, monkeypatch):
    client = idle_site.user("owner")
    service = idle_site.service
    ok(request(client), 202)
    monkeypatch.setattr(actions, "JOB_SECONDS", 0)
    location = request(client).headers["Location"]
    unsplit, crashing, *rest = (row[0] for row in idle_site.sql("SELECT id FROM jobs ORDER BY id"))
    stored = idle_site.sql("SELECT pilot FROM simulations")[0][0]
    assert set(np.load(io.BytesIO(stored))) == {"coded", "outcome", "response"}

    with monkeypatch.context() as broken:
        broken.setattr(jobs, "run_part", lambda *_: 1 / 0)
        run_job(service, crashing)
    for job in [unsplit, *reversed(rest), rest[0]]:
        run_job(service, job)
    problem(client.get(f"{location}/plot"), 409)
    view = ok(client.get(location))
    assert (view["status"], view["progress"]) == ("pending", pytest.approx(8 / 9))
    with idle_site.running_jobs():
        resumed = ok(client.get(f"{location}?wait=60"))
    assert resumed["status"] == "done"
    assert resumed["result"] == ok(client.get("/v1/simulations/1"))["result"]


def test_a_result_of_the_first_release_opens_and_has_no_plot(plain_site):
    client = plain_site.user("owner")
    answer = request(client, wait=60, compare=False)
    result = ok(answer, 201)["result"]
    del result["rivals"]
    plain_site.sql(f"UPDATE simulations SET result = '{json.dumps(result)}'")
    location = answer.headers["Location"]
    assert ok(client.get(location))["result"] == result | {"rivals": None}
    assert "no comparison" in problem(client.get(f"{location}/plot"), 409)["detail"]


def test_work_is_bounded_and_can_be_stopped(idle_site):
    client = idle_site.user("owner")
    assert places(problem(request(client, trials=10**6, runs=50_000), 422)) == [(None, "trials")]
    garbled = pilot() | {"age": ["old", *pilot()["age"][1:]]}
    assert places(problem(request(client, pilot=garbled), 422)) == [(1, "age")]
    assert places(problem(request(client, pilot=pilot() | {"age": 5}), 422)) == [(None, "age")]
    assert idle_site.sql("SELECT id FROM simulations") == []

    for _ in range(actions.MOST_PENDING):
        ok(request(client), 202)
    problem(request(client), 409)
    client.delete("/v1/simulations/3")
    assert ok(request(client), 202)["number"] == 4
    assert idle_site.sql("SELECT pilot FROM simulations WHERE id = 3") == [(None,)]


def test_a_list_gives_each_arms_effect(plain_site):
    client = plain_site.user("statistician")
    body = {"ratio": [1, 1, 2], "effect": [0.4, 0.6], "sd": 1, "test": "large-sample"}
    found = ok(client.post("/v1/planning/power", json=body | {"n": 200}))
    assert found["arms"] == [50, 50, 100]
    powers = [each["power"] for each in found["many_arms"]["comparisons"]]
    assert powers == pytest.approx([0.6254106, 0.9065135], abs=0.001)  # R's pmvnorm
    refused = client.post("/v1/planning/sample-size", json=body | {"effect": [1, 2, 3]})
    assert places(problem(refused, 422)) == [(None, "effect")]


@pytest.mark.long
def test_a_simulation_of_three_arms_is_the_librarys_and_has_a_plot(plain_site):
    client = plain_site.user("statistician")
    design = data.design(arms=[{"name": name} for name in ("low", "$high$", "placebo")])
    given = {"effect": [1.0, 3.0], "aim": "all", "trials": 4, "batches": 2}
    with plain_site.running_jobs():
        view = ok(request(client, wait=60, design=design, **given))
    expected = forecast(Design.model_validate(design), pilot(), **SCENARIO | given)
    result = view["result"]
    assert result["rivals"] == expected.rivals.model_dump(mode="json")
    comparisons = result["designs"][0]["tests"]["comparisons"]
    assert [(each["name"], each["effect"]) for each in comparisons] == [
        ("low against placebo", 1),
        ("$high$ against placebo", 3),
    ]
    assert b"<svg" in client.get(f"/v1/simulations/{view['number']}/plot").content
