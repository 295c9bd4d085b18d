"""A restore gives no account back what was taken from it."""

import shutil

import pytest

from rerand.core import revocations
from rerand.errors import Forbidden, NotFound
from rerand.features.accounts import invitations, passwords
from tests.support.api import ok, problem
from tests.support.console import PASSWORD, Visitor
from tests.support.site import Site


def test_accounts_and_credentials_stay_withdrawn(laptop):
    site = laptop.site
    admin, demoted = (site.user(name, admin=True) for name in ("admin", "demoted"))
    left, careful, reset, untouched = map(site.user, ("left", "careful", "reset", "untouched"))
    stolen = site.client(ok(careful.post("/v1/me/tokens", json={"name": "stolen"}))["token"])
    assert careful.put("/v1/me/password", json={"password": PASSWORD}).status_code == 204
    browser = Visitor(site, "reset")
    link = invitations.invite(site.service.database, actor="admin", name="invited")
    clients = (admin, demoted, left, careful, reset, untouched, stolen, browser)
    with laptop.stopped(*clients):
        laptop.copy()

    ok(admin.patch("/v1/users/left", json={"disabled": True}))
    ok(admin.patch("/v1/users/demoted", json={"admin": False}))
    for name in ("reset", "invited"):
        ok(admin.post(f"/v1/users/{name}/reset"))
    assert careful.delete("/v1/me/tokens/stolen").status_code == 204
    change = {"password": "another long password", "current": PASSWORD}
    assert careful.put("/v1/me/password", json=change).status_code == 204
    with laptop.stopped(*clients):
        laptop.put_back()

    database = laptop.site.service.database
    assert "disabled" in problem(left.get("/v1/me"), 401)["detail"]
    for revoked in (stolen, reset):
        assert "revoked" in problem(revoked.get("/v1/me"), 401)["detail"]
    assert not ok(demoted.get("/v1/me"))["admin"]
    assert browser.get("/account").url.path == "/sign-in"
    with pytest.raises(Forbidden):
        passwords.check_password(database, name="careful", password=PASSWORD)
    with pytest.raises(NotFound):
        invitations.invited(database, link)
    for unharmed in (careful, untouched):
        ok(unharmed.get("/v1/me"))
    assert admin.get("/v1/audit").text.count(revocations.WITHDRAWN_AGAIN) == 5

    ok(admin.patch("/v1/users/left", json={"disabled": False}))
    with laptop.stopped(left):
        pass
    ok(left.get("/v1/me"))


def test_what_was_withdrawn_before_the_folder_existed_is_noted_at_the_start(laptop):
    admin, left = laptop.site.user("admin", admin=True), laptop.site.user("left")
    with laptop.stopped(admin):
        laptop.copy()
    ok(admin.patch("/v1/users/left", json={"disabled": True}))
    with laptop.stopped():
        shutil.rmtree(laptop.checkpoints)
    with laptop.stopped(left):
        laptop.put_back()
    problem(left.get("/v1/me"), 401)


def test_the_wrong_copy_and_then_the_right_one_cost_nobody_their_account(laptop):
    admin, user = laptop.site.user("admin", admin=True), laptop.site.user("user")
    ok(admin.patch("/v1/users/user", json={"disabled": True}))
    with laptop.stopped(admin, user):
        laptop.copy("old")
    ok(admin.patch("/v1/users/user", json={"disabled": False}))
    assert user.put("/v1/me/password", json={"password": PASSWORD}).status_code == 204
    with laptop.stopped():
        laptop.copy("new")
        laptop.put_back("old")
    with laptop.stopped(user):
        laptop.put_back("new")
    assert ok(user.get("/v1/me"))["has_password"]


def test_nor_do_two_restores_in_a_row_give_anything_back(laptop):
    user = laptop.site.user("user")
    with laptop.stopped(user):
        laptop.copy("monday")
    stolen = laptop.site.client(ok(user.post("/v1/me/tokens", json={"name": "stolen"}))["token"])
    with laptop.stopped(user):
        laptop.copy("tuesday")
    assert user.delete("/v1/me/tokens/stolen").status_code == 204
    for copy in ("monday", "tuesday"):
        with laptop.stopped(stolen):
            laptop.put_back(copy)
    problem(stolen.get("/v1/me"), 401)


def test_on_postgresql_under_a_running_server(postgres, migrated_postgres, tmp_path):
    url = postgres.new_database(copy_of=migrated_postgres)
    site = Site(tmp_path / "home", url)
    admin, left = site.user("admin", admin=True), site.user("left")
    postgres.tool("pg_dump", "--format=custom", f"--file={tmp_path / 'dump'}", url)
    ok(admin.patch("/v1/users/left", json={"disabled": True}))
    postgres.tool("pg_restore", "--clean", f"--dbname={url}", tmp_path / "dump")
    site.service.database.engine.dispose()
    assert revocations.revoke_again(site.service.database) == ["left"]
    problem(left.get("/v1/me"), 401)
    site.close()
