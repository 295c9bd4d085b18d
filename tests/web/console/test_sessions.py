import re
from datetime import timedelta

import pytest

from rerand import clock
from rerand.features.accounts import invitations
from tests.support.api import ok
from tests.support.console import HOME, PASSWORD, Visitor, words
from tests.support.staff import Staff


def accept(site, key, name="", **options):
    visitor = Visitor(site, **options)
    response = visitor.submit("/welcome", key=key, name=name, password=PASSWORD, again=PASSWORD)
    return visitor, response


def invite(site, name):
    return invitations.invite(site.service.database, actor="test", name=name)


def is_in(visitor, **headers):
    return visitor.get("/account", headers=headers, follow_redirects=False).status_code == 200


@pytest.fixture
def wait(monkeypatch):
    def later(**span):
        moment = clock.now() + timedelta(**span)
        monkeypatch.setattr(clock, "now", lambda: moment)

    return later


def test_the_first_link_works_once_and_only_while_there_is_no_account(idle_site):
    database = idle_site.service.database
    first, second = invitations.first_key(database), invitations.first_key(database)
    assert accept(idle_site, first, "not a name")[1].status_code == 422
    admin, response = accept(idle_site, first, "root")
    assert "root administrator" in words(response)
    assert [accept(idle_site, key, "x")[1].status_code for key in (first, second)] == [404, 404]
    assert invitations.first_key(database) is None
    admin.submit("/sign-out")
    assert not is_in(admin)


def test_an_invitation_expires_and_a_reset_ends_every_credential(plain_site, wait):
    staff = Staff(plain_site)
    staff.enroll(1, 4)
    plain_site.user("admin", admin=True)
    admin, pharmacist = Visitor(plain_site, "admin"), Visitor(plain_site, "pharmacist")
    shown = admin.submit("/users/reset", user="pharmacist", sure="yes")
    assert not is_in(pharmacist)
    assert staff.pharmacist.get().status_code == 401
    holder, _ = accept(plain_site, re.search(r"key=([\w-]+)", shown.text)[1])
    assert "approved your return" in words(holder.get(f"{HOME}/lookup"))
    Visitor(plain_site, "auditor").submit(f"{HOME}/approvals/1/approve", sure="yes")
    holder.page(f"{HOME}/lookup")
    admin.submit("/users/change", user="pharmacist", disabled="yes")
    admin.submit("/users/change", user="pharmacist")
    assert not is_in(holder)
    key = invite(plain_site, "late")
    wait(days=3)
    assert accept(plain_site, key)[1].status_code == 404


def test_idle_and_longest_time(plain_site, wait):
    plain_site.user("ann")
    busy, idle = Visitor(plain_site, "ann"), Visitor(plain_site, "ann")
    wait(minutes=29)
    assert is_in(busy)
    assert is_in(idle, **{"X-Polling": "1"})
    wait(minutes=2)
    assert "You were signed out" in words(idle.get("/account"))
    for _ in range(27):
        assert is_in(busy)
        wait(minutes=25)
    assert is_in(busy)
    wait(minutes=25)
    assert not is_in(busy)


def test_cookies_passwords_and_tokens(plain_site):
    secure, response = accept(plain_site, invite(plain_site, "ann"), base_url="https://testserver")
    cookie = response.history[0].headers["set-cookie"]
    assert re.fullmatch(r"__Host-rerand=\S+; HttpOnly; Path=/; SameSite=strict; Secure", cookie)
    visitor = Visitor(plain_site)
    assert visitor.submit("/sign-in", name="ann", password="wrong").status_code == 403
    response = visitor.submit("/sign-in", name="ann", password=PASSWORD, next="//example.invalid")
    assert response.history[0].headers["location"] == "/"
    assert visitor.get("/v1/me").status_code == 401  # a cookie is no credential for the API

    token = re.search(r"rerand_[\w-]+", visitor.submit("/account/tokens", name="r").text)[0]
    assert ok(plain_site.client(token).get("/v1/me"))["name"] == "ann"
    visitor.submit("/account/tokens/revoke", token="r")
    assert plain_site.client(token).get("/v1/me").status_code == 401

    new = {"password": "another long one", "again": "another long one"}
    assert visitor.submit("/account/password", current="wrong", **new).status_code == 403
    assert is_in(secure)
    assert "is changed" in words(visitor.submit("/account/password", current=PASSWORD, **new))
    assert (is_in(visitor), is_in(secure)) == (True, False)


def test_only_a_user_may_send_a_large_pilot(plain_site):
    body = {"content": "{}" + " " * 2**21, "headers": {"Content-Type": "application/json"}}
    user = plain_site.user("ann")
    assert plain_site.client().post("/v1/planning/power", **body).status_code == 401
    assert user.post("/v1/planning/power", **body).status_code == 422
    assert user.post("/v1/trials", **body).status_code == 413
