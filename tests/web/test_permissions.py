"""Every route, as everyone. A route that tests/support/walk does not list fails the walk."""

import re

import pytest

from rerand.core.permissions import GRANTS
from tests.support.api import ok, problem
from tests.support.data import ROOT
from tests.support.staff import ROLES, Staff
from tests.support.walk import ADMINISTRATORS, ALL, ANY_USER, IN_A_TRIAL, PUBLIC, WHILE_BLIND

OF_TRIAL = "/v1/trials/{name}"


def call(client, method, path):
    return client.request(method, re.sub(r"{\w+}", "1", path.replace("{name}", "study")))


def test_every_route_is_listed(plain_site):
    of_trials = {route.replace(" ", f" {OF_TRIAL}") for route in IN_A_TRIAL}
    routes = {" ".join(operation) for operation in plain_site.operations()}
    assert routes == PUBLIC | ANY_USER | ADMINISTRATORS | of_trials


@pytest.mark.parametrize("blinded", [pytest.param(False, marks=pytest.mark.long), True])
def test_every_route_as_everyone(plain_site, blinded):
    staff = Staff(plain_site, blinded=blinded)
    staff.enroll(1, 6)
    allowed = IN_A_TRIAL | (WHILE_BLIND if blinded else {})
    callers = {"outsider": plain_site.user("outsider"), "admin": plain_site.user("a", admin=True)}
    callers |= {role: staff[role].client for role in ROLES}

    for method, path in plain_site.operations():
        for client in (plain_site.client(), plain_site.client("rerand_wrong")):
            expected = 200 if f"{method} {path}" in PUBLIC else 401
            assert call(client, method, path).status_code == expected, (method, path)
    # The investigator goes last, since their calls end the trial.
    for who, client in callers.items():
        for method, path in plain_site.operations():
            response, route = call(client, method, path), f"{method} {path}"
            if path.startswith(OF_TRIAL) and who not in ALL:
                assert "not a member" in problem(response, 404)["detail"], (who, route)
                continue
            if path.startswith(OF_TRIAL):
                may = who in allowed[route.replace(OF_TRIAL, "")]
            else:
                may = who == "admin" or route not in ADMINISTRATORS
            assert (response.status_code != 403) == may, (who, route, response.text)
            assert response.status_code not in (401, 500), (who, route)


def test_the_manual_states_the_same_table():
    page = (ROOT / "docs" / "roles.md").read_text()
    header, _, *rows = re.search(r"^\| May .*?\n\n", page, re.M | re.S)[0].strip().splitlines()
    roles = re.findall(r"`(\w+)`", header)
    stated = {}
    for row in rows:
        what, *marks = (cell.strip() for cell in row.strip("|").split("|"))
        stated[what.lower()] = {role for role, mark in zip(roles, marks, strict=True) if mark}
    assert stated == {permission.value: granted for permission, granted in GRANTS.items()}


def test_even_in_an_open_trial_a_coordinator_sees_no_balance(plain_site):
    staff = Staff(plain_site, blinded=False)
    enrolled = staff.enroll(1, 6)
    staff.investigator.close()
    assert all("arm" in subject for subject in enrolled["assignments"])
    for path in ("/cohorts", "/cohorts/1", "/reference"):
        assert "distance" in staff.auditor.get(path).text
        assert "distance" not in staff.coordinator.get(path).text + str(enrolled)


def test_an_administrator_has_no_part_in_any_trial(staff):
    admin = staff.site.user("admin", admin=True)
    problem(staff.set_member("admin", "auditor"), 409)
    problem(admin.post("/v1/trials", json=ok(staff.auditor.get())["design"] | {"name": "x"}), 403)
    problem(admin.patch("/v1/users/auditor", json={"admin": True}), 409)


def test_refusals_role_changes_and_exports_are_audited(staff, tmp_path):
    problem(staff.coordinator.post("/close"), 403)
    ok(staff.set_member("auditor", "auditor", "statistician"))
    staff.auditor.export(tmp_path)
    assert staff.actions()[-3:] == [
        ("coordinator", "access.refused"),
        ("investigator", "member.changed"),
        ("auditor", "bundle.exported"),
    ]
    problem(staff.site.user("outsider").get("/v1/trials/study"), 404)
    service_log = staff.site.user("admin", admin=True).get("/v1/audit").text
    assert '"action":"access.refused","actor":"outsider"' in service_log
