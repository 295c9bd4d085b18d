import re

from tests.support.api import Trial, ok, problem


def operations(site):
    for path, methods in site.app.openapi()["paths"].items():
        for method in methods:
            yield method, re.sub(r"{\w+}", "1", path.replace("{name}", "study"))


def test_every_route_but_health_needs_a_token(site, trial):
    for method, path in operations(site):
        for client in (site.client(), site.client("rerand_wrong")):
            response = client.request(method, path)
            assert response.status_code == (200 if path == "/health" else 401), (method, path)


def test_only_members_see_a_trial(site, trial):
    trial.enroll(1, 4)
    outsider = site.user("outsider")
    for method, path in operations(site):
        if "/study" in path:
            problem(outsider.request(method, path), 404)
    assert ok(outsider.get("/v1/trials")) == []
    ok(trial.request("PUT", "/members/outsider", json={"roles": ["coordinator"]}))
    assert "balance" not in ok(Trial(outsider).get("/cohorts/1"))
    problem(Trial(outsider).post("/close"), 403)
    ok(trial.request("PUT", "/members/outsider", json={"roles": []}))
    problem(Trial(outsider).get(), 404)


def test_a_trial_keeps_an_investigator(trial):
    problem(trial.request("PUT", "/members/investigator", json={"roles": ["auditor"]}), 409)
    assert ok(trial.get())["roles"] == ["investigator"]


def test_tokens_are_stored_hashed(site):
    token = site.user("someone").headers["Authorization"].split()[1]
    assert token[-20:] not in str(
        site.sql("SELECT * FROM tokens") + site.sql("SELECT * FROM audit_events")
    )


def test_every_route_is_documented(site):
    schema = ok(site.client().get("/openapi.json"))
    assert all(op["description"] for methods in schema["paths"].values() for op in methods.values())
    assert set(re.findall(r"#/components/schemas/([\w-]+)", str(schema))) <= set(
        schema["components"]["schemas"]
    )
    assert "http" not in "".join(
        re.findall(r'(?:src|href)="([^"]*)"', site.client().get("/docs").text)
    )
