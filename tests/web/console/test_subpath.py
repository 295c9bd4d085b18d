"""Under a sub-path, nothing that the server sends may lead outside it."""

import re
from html.parser import HTMLParser
from urllib.parse import parse_qs, urlsplit

import pytest

from rerand import limits
from rerand.errors import SetupError
from rerand.settings import Settings
from tests.support import data
from tests.support.api import ok, problem
from tests.support.console import HOME, PASSWORD, ROUTES, Visitor, filled, hidden
from tests.support.site import Site
from tests.support.staff import Staff

BASE = "/apps/rerand"


@pytest.fixture
def site(request, tmp_path):
    site = Site(tmp_path, base_path=getattr(request, "param", BASE))
    with site.running_jobs():
        yield site
    site.close()


class Links(HTMLParser):
    """Every attribute that holds a path, whatever its name and however it is quoted."""

    def __init__(self, page):
        super().__init__()
        self.found = []
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        for name, value in attributes:
            if name != "value" and value and value.startswith("/"):
                self.found.append(value)


def paths_in(response):
    found = []
    if "location" in response.headers:
        found.append(response.headers["location"])
    if "refresh" in response.headers:
        found.append(response.headers["refresh"].partition("url=")[2])
    kind = response.headers.get("content-type", "")
    if kind.startswith("text/html"):
        found += Links(response.text).found
    if kind.startswith(("text/javascript", "text/css")):
        found += re.findall(r"""(?:["'`]|url\()(/\w[^"'`)]*)""", response.text)
    return found


@pytest.mark.long
def test_every_page_keeps_to_the_base_path(site):
    Staff(site).enroll(1, 6)
    site.user("admin", admin=True)
    routes = sorted(ROUTES, key=lambda route: route[1] == "/sign-out")
    routes += [("GET", "/docs"), ("GET", "/no-such-page"), ("GET", "/docs/static/no-such-file")]
    seen = set()
    for who in (None, "admin", "monitor", "investigator"):
        visitor = Visitor(site, who)
        for method, route in routes:
            form = {"csrf": visitor.csrf} if method == "POST" else None
            path = BASE + filled(route)
            response = visitor.request(method, path, data=form, follow_redirects=False)
            assert response.status_code < 500, (who, route)
            for link in paths_in(response):
                assert link.startswith(f"{BASE}/"), (who, route, link)
                assert link.count(BASE) == 1, (who, route, link)
                seen.add(link)
    assert {f"{BASE}/", f"{BASE}/sign-out", f"{BASE}{HOME}/cohorts/1"} <= seen


@pytest.mark.parametrize("site", [BASE, "/trials"], indirect=True)
def test_signing_in_leads_back_to_the_page_that_was_asked_for(site):
    base = site.settings.base_path
    staff = Staff(site)
    staff.monitor.client.put(f"{base}/v1/me/password", json={"password": PASSWORD})
    visitor = Visitor(site, base_url="https://testserver")
    form = visitor.get(f"{base}{HOME}/members?page=1")
    assert form.url.path == f"{base}/sign-in"
    page = visitor.submit(
        f"{base}/sign-in", name="monitor", password=PASSWORD, next=hidden(form, "next")
    )
    assert page.url == f"https://testserver{base}{HOME}/members?page=1"
    assert f'href="{base}{HOME}/members" aria-current="page"' in page.text
    cookies = {(cookie.name, cookie.path, cookie.secure) for cookie in visitor.cookies.jar}
    assert cookies == {("__Secure-rerand", base, True), ("__Secure-rerand-form", base, True)}
    assert visitor.get(base).url.path == base


def test_an_invitation_leads_under_the_base_path(site):
    site.user("admin", admin=True)
    page = Visitor(site, "admin").submit(f"{BASE}/users", name="nurse")
    link = re.search(rf"http://testserver{BASE}/welcome\?key=[\w-]+", page.text)[0]
    assert hidden(Visitor(site).get(link), "key") == parse_qs(urlsplit(link).query)["key"][0]


def test_a_users_text_is_not_taken_for_a_link(site):
    staff = Staff(site)
    ok(staff.investigator.post("/pause", json={"reason": 'See href="/notes"'}))
    assert 'See href="/notes"' in Visitor(site, "monitor").page(BASE + HOME)


def test_the_api_under_the_base_path(site):
    client = site.user("investigator")
    created = client.post(f"{BASE}/v1/trials", json=data.design())
    location = created.headers["location"]
    assert location == f"{BASE}/v1/trials/study"
    assert ok(client.get(location)) == ok(client.get(BASE + location)) == created.json()
    assert ok(client.get(f"{BASE}/openapi.json"))["servers"] == [{"url": BASE}]
    assert client.get(f"{BASE}/docs/static/swagger-ui.css").is_success
    assert client.get("/health").is_success
    problem(client.get(f"{BASE}/v1/nothing", headers={"Accept": "text/html"}), 404)

    large = {"content": b" " * (limits.BODY_BYTES + 1)}
    large["headers"] = {"Content-Type": "application/json"}
    problem(client.post(f"{BASE}/v1/trials", **large), 413)
    problem(client.post(f"{location}/cohorts", **large), 422)
    problem(client.post(f"{BASE}/v1/simulations", **large), 422)


@pytest.mark.parametrize("path", ["rerand", "https://host/rerand", "//host", "/a b", "/..", '/a"'])
def test_a_base_path_is_only_a_path(tmp_path, path):
    with pytest.raises(SetupError, match="RERAND_BASE_PATH"):
        Settings(tmp_path, base_path=path)
