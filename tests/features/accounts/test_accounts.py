"""Tokens, passwords, and what an administrator does to an account."""

import json
from datetime import timedelta

import pytest

from rerand import clock
from rerand.errors import Forbidden, Throttled
from rerand.features.accounts import passwords, tokens
from tests.support.api import ok, problem

PASSWORD = "a synthetic password"


def advance_clock(monkeypatch, **span):
    moment = clock.now() + timedelta(**span)
    monkeypatch.setattr(clock, "now", lambda: moment)


def test_a_token_is_named_expires_and_can_be_revoked(idle_site, monkeypatch):
    me = idle_site.user("someone")

    def client_with_new_token(name):
        created = ok(me.post("/v1/me/tokens", json={"name": name, "days": 2}))
        return idle_site.client(created["token"])

    short = client_with_new_token("short")
    spare = client_with_new_token("spare")
    problem(me.post("/v1/me/tokens", json={"name": "short"}), 409)
    listed = ok(short.get("/v1/me/tokens"))
    assert [token["name"] for token in listed] == ["first", "short", "spare"]
    assert not any("token" in token for token in listed)
    assert me.delete("/v1/me/tokens/spare").status_code == 204
    assert "revoked" in problem(spare.get("/v1/me"), 401)["detail"]
    advance_clock(monkeypatch, days=2)
    assert "expired" in problem(short.get("/v1/me"), 401)["detail"]
    ok(me.get("/v1/me"))


def test_an_administrator_adds_disables_and_resets_and_it_is_audited(idle_site):
    admin = idle_site.user("admin", admin=True)
    user = idle_site.client(ok(admin.post("/v1/users", json={"name": "someone"}))["token"])
    problem(admin.post("/v1/users", json={"name": "SomeOne"}), 409)
    ok(admin.patch("/v1/users/someone", json={"disabled": True}))
    assert "disabled" in problem(user.get("/v1/me"), 401)["detail"]
    ok(admin.patch("/v1/users/someone", json={"disabled": False}))
    assert user.put("/v1/me/password", json={"password": PASSWORD}).status_code == 204

    renewed = idle_site.client(ok(admin.post("/v1/users/someone/reset"))["token"])
    problem(user.get("/v1/me"), 401)
    assert ok(renewed.get("/v1/me"))["has_password"] is False
    logged = [json.loads(line)["action"] for line in admin.get("/v1/audit").text.splitlines()]
    assert " ".join(logged) == (
        "user.added user.added user.changed token.refused user.changed password.changed "
        "user.reset log.exported"
    )


def test_a_password_is_stored_as_argon2_and_changing_it_takes_the_old_one(idle_site):
    me = idle_site.user("someone")
    problem(me.put("/v1/me/password", json={"password": "short"}), 422)
    assert me.put("/v1/me/password", json={"password": PASSWORD}).status_code == 204
    assert idle_site.sql("SELECT password_hash FROM users")[0][0].startswith("$argon2id$")
    change = {"password": PASSWORD.upper()}
    problem(me.put("/v1/me/password", json=change), 403)
    assert me.put("/v1/me/password", json=change | {"current": PASSWORD}).status_code == 204
    assert PASSWORD not in str(idle_site.sql("SELECT * FROM audit_events")).lower()


def test_wrong_passwords_are_throttled(idle_site, monkeypatch):
    idle_site.user("someone").put("/v1/me/password", json={"password": PASSWORD})

    def check(password):
        return passwords.check_password(
            idle_site.service.database, name="someone", password=password
        )

    for _ in range(passwords.WRONG_PASSWORDS):
        with pytest.raises(Forbidden):
            check("wrong")
    with pytest.raises(Throttled):
        check(PASSWORD)
    advance_clock(monkeypatch, minutes=16)
    assert check(PASSWORD).name == "someone"


def test_wrong_tokens_are_throttled_but_a_right_one_never_is(idle_site):
    me = idle_site.user("someone")
    for attempt in range(tokens.WRONG_TOKENS):
        problem(idle_site.client(f"wrong-{attempt}").get("/v1/me"), 401)
    throttled = idle_site.client("one more").get("/v1/me")
    problem(throttled, 429)
    assert throttled.headers["Retry-After"] == "900"
    ok(me.get("/v1/me"))
