"""The manual's nginx configuration, in front of a real server."""

import http.client
import re
import socket
import time
from contextlib import closing

import httpx
import pytest

from rerand import limits
from rerand.cli.client import Client
from rerand.errors import SetupError
from rerand.features.accounts.tokens import WRONG_TOKENS
from rerand.settings import Settings
from rerand.web.http import proxies
from tests.support.api import ok, problem
from tests.support.console import PASSWORD
from tests.support.data import ROOT
from tests.support.nginx import HOST, PEER, SAMPLE, Nginx
from tests.support.servers import compose

pytestmark = pytest.mark.long

EXAMPLES = ROOT / "examples"
SUBJECT = "Private/7"


@pytest.fixture(params=["", "/rerand"], ids=["root", "sub-path"])
def proxied(request, install, tmp_path):
    site = install(base_path=request.param, trusted_proxies=PEER)
    site.server = site.serve()
    site.nginx = Nginx(tmp_path / "nginx", site.server.url, request.param)
    site.processes.append(site.nginx.server)
    site.env["RERAND_URL"] = site.nginx.url
    site.env["SSL_CERT_FILE"] = str(site.nginx.certificate)
    site.env["no_proxy"] = "*"
    return site


def client_at(site, address, token=None):
    transport = httpx.HTTPTransport(verify=site.nginx.tls, local_address=address)
    headers = {"Authorization": f"Bearer {token or site.env['RERAND_TOKEN']}"}
    return httpx.Client(base_url=site.nginx.url, transport=transport, headers=headers, timeout=90)


def use_the_console(site, new_tab):
    url = site.nginx.url
    tab = new_tab(url, ignore_https_errors=True)
    failed = []
    tab.page.on("response", lambda response: response.status < 400 or failed.append(response.url))
    first_link = re.search(r"/welcome\S+", site.server.log.read_text())[0]
    tab.accept(url + first_link)
    tab.fill(name="lead")
    tab.press("Make an invitation")
    invitation = tab.page.locator(".good code").inner_text()
    assert invitation.startswith(f"{url}/welcome?key=")
    tab.press("Sign out")
    tab.accept(invitation)

    tab.follow("Start a new trial")
    tab.tick("A design file")
    tab.upload("design.toml", (EXAMPLES / "design.toml").read_text())
    tab.press("Draft the trial")
    tab.confirm("Create the trial")
    tab.follow("Enroll")
    tab.upload("monday.csv", (EXAMPLES / "cohort-1.csv").read_text().replace("P001", SUBJECT))
    tab.press("Check the file")
    tab.confirm("Enroll 30 subjects")
    tab.sees("Print the list", SUBJECT)
    tab.follow("Subjects")
    tab.follow(SUBJECT)

    subject_page = tab.page.url
    tab.press("Sign out")
    tab.page.goto(subject_page)
    tab.fill(name="lead", password=PASSWORD)
    tab.press("Sign in")
    assert tab.page.url == subject_page
    assert all(cookie["secure"] for cookie in tab.page.context.cookies())

    tab.page.goto(f"{url}/account")
    tab.fill(name="laptop")
    tab.press("Make a token")
    site.env["RERAND_TOKEN"] = tab.page.locator(".good code").inner_text()
    tab.page.goto(f"{url}/docs")
    tab.sees("/v1/trials/{name}/cohorts")
    # A request outside the sub-path is a mishap too.
    assert tab.mishaps == []
    assert failed == []


def use_the_command_line(site):
    site.run("enroll", "pressure", EXAMPLES / "cohort-2.csv", "--yes")
    assert SUBJECT in site.run("subject", "list", "pressure").stdout
    site.run("export", "pressure", "--output", "bundle.zip")
    assert (site.folder / "bundle.zip").read_bytes().startswith(b"PK")


def poll_a_job(site, monkeypatch):
    """As the command line does when a job outlasts its first wait."""
    monkeypatch.setattr("rerand.cli.client._WAIT_SECONDS", 0)
    monkeypatch.setenv("SSL_CERT_FILE", site.env["SSL_CERT_FILE"])
    monkeypatch.setenv("no_proxy", "*")
    client = Client(site.nginx.url, site.env["RERAND_TOKEN"])
    files = {"file": ("cohort.csv", (EXAMPLES / "cohort-4.csv").read_bytes())}
    with closing(client._http):
        cohort = client.finish("/v1/trials/pressure/cohorts", "the cohort", files=files)
        assert cohort["status"] == "done"


def send_large_bodies(site):
    lines = (EXAMPLES / "cohort-3.csv").read_text().splitlines()
    rows = [f"{line},{'Private' * 10_000}" for line in lines[1:]]
    file = "\n".join([f"{lines[0]},notes", *rows]).encode()
    assert len(file) > 2**20
    with client_at(site, "127.0.0.2") as client:
        path = "/v1/trials/pressure/cohorts"
        as_csv = {"Content-Type": "text/csv"}
        chunked = client.post(f"{path}?dry_run=true", content=iter([file]), headers=as_csv)
        assert chunked.is_success, chunked.text
        sent = client.post(path, files={"file": ("cohort.csv", file)})
        polled = client.get(sent.url.join(sent.headers["Location"]), params={"wait": 60})
        assert ok(polled)["status"] == "done"

        too_large = client.post(path, content=bytes(limits.UPLOAD_BYTES + 1), headers=as_csv)
        assert "64 MiB" in problem(too_large, 413)["detail"]
        for _ in range(5):  # an early refusal is lost only some of the time, if nginx closes
            problem(client.post("/v1/trials", content=bytes(8 * 2**20)), 413)


def download_slowly(site):
    """A reader who falls behind is what makes nginx spool an answer."""
    url = httpx.URL(f"{site.nginx.url}/docs/static/swagger-ui-bundle.js")
    plain = socket.socket()
    plain.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, 536)  # keeps nginx's own buffer small
    plain.connect((url.host, url.port))
    connection = http.client.HTTPConnection(url.host, url.port)
    connection.sock = site.nginx.tls.wrap_socket(plain, server_hostname=HOST)
    connection.request("GET", url.path)
    response = connection.getresponse()
    time.sleep(0.3)
    assert len(response.read()) > 2**20
    connection.close()


def send_wrong_tokens(site):
    forged = {"X-Forwarded-For": "192.0.2.1"}
    with client_at(site, "127.0.0.2") as guesser:
        for number in range(WRONG_TOKENS + 1):
            guess = {"Authorization": f"Bearer guess-{number}"}
            response = guesser.get("/v1/me", headers=forged | guess)
        problem(response, 429)
    with client_at(site, "127.0.0.3", token="mistyped") as other:
        problem(other.get("/v1/me"), 401)
    # Straight to rerand, from an address that is not the proxy's.
    direct = {"Authorization": "Bearer direct", **forged}
    problem(httpx.get(f"{site.server.url}/v1/me", headers=direct, trust_env=False), 401)

    log = site.run("user", "log").stdout
    addresses = set(re.findall(r'"address": ?"([^"]*)"', log))
    assert addresses == {"127.0.0.1", "127.0.0.2", "127.0.0.3"}


def check_the_logs(site):
    plain = f"http://{HOST}:{site.nginx.plain_port}/welcome?key=Private"
    redirect = httpx.get(plain, trust_env=False)
    assert redirect.headers["Location"] == f"https://{HOST}/welcome?key=Private"
    site.server.kill()
    with client_at(site, "127.0.0.2") as client:
        for _ in range(2):  # the first is then surely in the log
            assert client.get("/v1/trials/pressure/subjects?search=Private").status_code == 502
    logs = site.nginx.logs()
    assert "127.0.0.2 GET 502" in logs
    for private in ("Private", "pressure", "key="):
        assert private not in logs


def test_a_trial_through_nginx(proxied, new_tab, monkeypatch):
    use_the_console(proxied, new_tab)
    use_the_command_line(proxied)
    poll_a_job(proxied, monkeypatch)
    send_large_bodies(proxied)
    download_slowly(proxied)
    send_wrong_tokens(proxied)
    check_the_logs(proxied)


def test_nginx_waits_longer_than_any_request_does():
    seconds = re.search(r"^ *proxy_read_timeout (\d+)s;", SAMPLE.read_text(), re.M)[1]
    assert int(seconds) >= 2 * limits.WAIT_SECONDS


def test_compose_trusts_the_containers_host(tmp_path):
    setting = compose()["services"]["api"]["environment"]["RERAND_TRUSTED_PROXIES"]
    default = re.fullmatch(r"\${RERAND_TRUSTED_PROXIES:-(.*)}", setting)[1]
    routes = tmp_path / "route"
    routes.write_text(
        "Iface\tDestination\tGateway\tFlags\tRefCnt\tUse\tMetric\tMask\n"
        "eth0\t00000000\t010012AC\t0003\t0\t0\t0\t00000000\n"
        "eth0\t000012AC\t00000000\t0001\t0\t0\t0\t0000FFFF\n"
    )
    settings = Settings(tmp_path, trusted_proxies=("10.0.0.0/24", default))
    assert proxies.trusted(settings, routes) == ["10.0.0.0/24", "172.18.0.1"]
    assert proxies.trusted(settings, tmp_path / "missing") == ["10.0.0.0/24"]


@pytest.mark.parametrize("proxy", ["*", "nginx", "10.0.0.5/24", "10.0.0.5:80"])
def test_a_mistyped_proxy_stops_the_start(tmp_path, proxy):
    with pytest.raises(SetupError, match="RERAND_TRUSTED_PROXIES"):
        Settings(tmp_path, trusted_proxies=(proxy,))
