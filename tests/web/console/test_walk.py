"""Every route of the console, as everyone. A route that is not listed here fails the walk."""

import pytest

from tests.support.console import ROUTES, Visitor, filled, words
from tests.support.staff import ROLES, Staff
from tests.support.walk import ALL, ANALYSTS, AT_SITES, LEAD, READERS

OF_TRIAL = "/trials/{name}"


def routes(text):
    return {route.strip().ljust(4) for route in text.split(",")}


PUBLIC = routes("GET /sign-in, POST /sign-in, GET /welcome, POST /welcome")
PUBLIC |= routes("GET /style.css, GET /console.js, GET /emergency, POST /emergency")
ANY_USER = routes(
    """GET /, GET /account, POST /account/password, POST /account/tokens, POST /sign-out,
    POST /account/tokens/revoke, GET /planning, GET /new, POST /new, GET /new/check,
    POST /new/check, POST /new/create, GET /new/edit, POST /new/edit, POST /planning"""
)
ADMINISTRATORS = routes(
    """GET /users, POST /users, POST /users/reset, POST /users/change, GET /users/log.csv,
    POST /users/confirmations/#"""
)
BALANCE = "GET /balance, GET /balance/#, GET /balance/#/draws.csv"
GROUPS = {
    """GET, GET /cohorts, GET /cohorts/#, GET /cohorts/#/receipt.json, GET /cohorts/#/assignments,
    GET /assignments, GET /outcomes, GET /design, GET /design.json, GET /members, GET /approvals,
    POST /approvals/#/approve, POST /approvals/#/decline, GET /lookup, GET /report,
    GET /report.html, GET /checkpoint.json""": ALL,
    "GET /subjects, GET /subject, GET /waiting, GET /waiting/#": ALL - {"pharmacist"},
    """GET /enroll, POST /enroll, POST /enroll/typed, GET /enroll/check, POST /enroll/check,
    POST /waiting, GET /waiting/check, POST /waiting/check, POST /waiting/#/correct,
    POST /waiting/#/remove, POST /waiting/#/urgent, POST /subject/correct, POST /subject/mark,
    GET /emergency, POST /emergency, POST /outcomes, POST /outcomes/typed, GET /outcomes/missing,
    GET /outcomes/check, POST /outcomes/check, GET /enroll/blank.xlsx""": AT_SITES,
    """POST /members, POST /retry, GET /finish, POST /finish/close, POST /finish/lock,
    POST /finish/unblind, POST /design/pause, POST /design/practice, POST /waiting/cut,
    GET /recovery, POST /recovery, POST /recovery/cohort, POST /recovery/saved,
    GET /cohorts/saved.jsonl, GET /notices, POST /notices, POST /notices/retry,
    POST /recovery/checkpoint, POST /notices/#/test, POST /notices/#/remove""": LEAD,
    """GET /design/amend, POST /design/amend, GET /design/amend/check,
    POST /design/amend/check""": LEAD | {"statistician"},
    "GET /results, POST /results, GET /results/#": ANALYSTS,
    "GET /code-breaks, POST /code-breaks": AT_SITES | {"pharmacist"},
    "GET /code-breaks/list": {"pharmacist"},
    "POST /results/interim": {"monitor"},
    f"GET /audit, GET /audit.csv, GET /audit.jsonl, POST /export, {BALANCE}": READERS,
    "GET /audit.txt": READERS,
}
IN_A_TRIAL = {route: roles for listed, roles in GROUPS.items() for route in routes(listed)}
WHILE_BLIND = dict.fromkeys(routes(BALANCE), frozenset({"monitor"}))
WHILE_BLIND["GET /lookup"] = {"monitor", "pharmacist"}


def named(method, path):
    return f"{method} {path.replace(OF_TRIAL, '').replace('{number:int}', '#')}"


def test_every_route_is_listed(plain_site):
    outside = {named(*route) for route in ROUTES if not route[1].startswith(OF_TRIAL)}
    assert outside == PUBLIC | ANY_USER | ADMINISTRATORS
    inside = {named(*route) for route in ROUTES if route[1].startswith(OF_TRIAL)}
    assert inside == IN_A_TRIAL.keys()
    assert not set(ROUTES) & set(plain_site.operations())


@pytest.mark.parametrize("blinded", [False, True])
@pytest.mark.long
def test_every_route_as_everyone(plain_site, blinded):
    Staff(plain_site, blinded=blinded, practice=True).enroll(1, 6)
    plain_site.user("outsider"), plain_site.user("admin", admin=True)
    allowed = IN_A_TRIAL | (WHILE_BLIND if blinded else {})
    for who in (None, "outsider", "admin", *ROLES):
        visitor = Visitor(plain_site, who)
        for method, path in sorted(ROUTES, key=lambda route: route[1] == "/sign-out"):
            route = named(method, path)
            if route in PUBLIC and not path.startswith(OF_TRIAL):
                continue
            form = {"csrf": visitor.csrf} if method == "POST" else None
            response = visitor.request(method, filled(path), data=form, follow_redirects=False)
            status, where = response.status_code, (who, route)
            if who is None:
                assert response.headers["location"].startswith("/sign-in"), where
            elif not path.startswith(OF_TRIAL):
                assert (status != 403) == (who == "admin" or route in ANY_USER), where
            elif who not in ALL:
                assert (status, "not a member" in response.text) == (404, True), where
            else:
                assert (status != 403) == (who in allowed[route]), where
                if response.text.startswith("<!doctype"):
                    assert "PRACTICE TRIAL" in response.text, where
            assert status < 500, where
            if response.text.startswith("<!doctype"):
                assert "default-src 'none'" in response.headers["content-security-policy"]


def test_no_form_is_taken_without_its_own_token_or_from_another_site(plain_site):
    Staff(plain_site)
    plain_site.user("admin", admin=True)
    visitors = {who: Visitor(plain_site, who) for who in ("investigator", "monitor", "admin")}
    for method, path in ROUTES:
        if method == "POST":
            who = "monitor" if "interim" in path else "admin" if "user" in path else "investigator"
            visitor, other = visitors[who], visitors["monitor" if who != "monitor" else "admin"]
            own = {"csrf": visitor.csrf}
            for form, site in (({}, "none"), ({"csrf": other.csrf}, "none"), (own, "same-site")):
                response = visitor.post(filled(path), data=form, headers={"Sec-Fetch-Site": site})
                assert (response.status_code, "out of date" in words(response)) == (403, True), path
