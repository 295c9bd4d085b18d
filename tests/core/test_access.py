import re

from tests.support.api import Trial, ok, problem


def test_a_removed_member_sees_nothing(site, trial):
    outsider = site.user("outsider")
    assert ok(outsider.get("/v1/trials")) == []
    ok(trial.request("PUT", "/members/outsider", json={"roles": ["coordinator"]}))
    ok(Trial(outsider).get())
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
