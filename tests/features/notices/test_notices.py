"""Which notices go out, what they hold, and who may receive them."""

import base64
import hashlib
import hmac
import json
import logging
from concurrent.futures import ThreadPoolExecutor

import pytest
from aiosmtpd.smtp import AuthResult

from rerand.core import outbox
from rerand.errors import SetupError
from rerand.features.notices.attempts import MAX_ATTEMPTS
from rerand.features.notices.sending import send_due
from rerand.logs import JsonFormatter
from rerand.runner import running
from rerand.settings import Settings
from tests.support import data
from tests.support.api import Trial, ok, problem
from tests.support.certificates import Authority
from tests.support.receivers import Mailbox, Receiver, allow, readable
from tests.support.working import work_off

ADDRESS = {"email": "safety@example.org"}


@pytest.fixture
def mailbox():
    with Mailbox() as running:
        yield running


@pytest.fixture
def trial(quiet_site, receiver, mailbox):
    allow(quiet_site, receiver, mailbox)
    return Trial.create(quiet_site.user("investigator"))


def statuses(trial):
    return [(notice["status"], notice["attempts"]) for notice in ok(trial.get("/notices"))]


def test_all_three_events_go_out_signed_and_say_nothing_private(
    quiet_site, trial, receiver, mailbox, caplog
):
    secret = ok(trial.post("/recipients", json={"url": receiver.url}), 201)["secret"]
    ok(trial.post("/recipients", json=ADDRESS), 201)
    ok(trial.post("/recipients", json={"email": "it@example.org", "events": ["job.failed"]}), 201)
    receiver.on_call = lambda: ok(trial.get("/cohorts/1"))["status"]
    ok(trial.send_cohort(data.subjects(1, 6), wait=0), 202)
    work_off(quiet_site)
    ok(trial.post("/emergencies", json={"id": "P3", "reason": "A rash at age 61"}))
    ok(trial.send_cohort(data.subjects(7, 6), wait=0), 202)
    quiet_site.sql(f"UPDATE jobs SET attempts = {running.MAX_ATTEMPTS} WHERE number = 2")
    work_off(quiet_site)
    with caplog.at_level(logging.INFO, "rerand"), ThreadPoolExecutor(2) as servers:
        list(servers.map(send_due, [quiet_site.service] * 2))

    notices = [json.loads(call.body) for call in receiver.calls]
    bodies = {notice["type"]: notice["data"] for notice in notices}
    assert sorted(bodies) == ["cohort.allocated", "job.failed", "subject.unblinded"]
    assert bodies["cohort.allocated"]["receipt"] == ok(trial.get("/cohorts/1"))["receipt"]
    assert [call.seen for call in receiver.calls] == ["done"] * 3
    for call in receiver.calls:
        signed = f"{call.headers['webhook-id']}.{call.headers['webhook-timestamp']}.".encode()
        key = base64.b64decode(secret.removeprefix("whsec_"))
        digest = hmac.new(key, signed + call.body, hashlib.sha256).digest()
        assert call.headers["webhook-signature"] == f"v1,{base64.b64encode(digest).decode()}"
    assert sorted(m["To"] for m in mailbox.messages) == ["it@example.org"] + [ADDRESS["email"]] * 3

    sent = str(bodies) + "".join(map(readable, mailbox.messages))
    for private in ("drug", "placebo", "P3", "rash", "male", "weight"):
        assert private not in sent
    kept = trial.get("/audit").text + trial.get("/recipients").text
    kept += "".join(map(JsonFormatter().format, caplog.records))
    assert secret not in kept
    assert "private-path" not in kept


def test_nothing_goes_out_for_what_was_not_committed(quiet_site, trial, receiver, monkeypatch):
    ok(trial.post("/recipients", json={"url": receiver.url}))
    ok(trial.send_cohort(data.subjects(1, 6), wait=0), 202)
    post = outbox.post

    def then_crash(session, *arguments):
        post(session, *arguments)
        session.flush()
        raise MemoryError

    monkeypatch.setattr(outbox, "post", then_crash)
    running.run_job(quiet_site.service, 1)
    send_due(quiet_site.service)
    assert quiet_site.sql("SELECT error FROM jobs") == [("Its worker ran out of memory",)]
    assert receiver.calls == []


def test_a_notice_is_retried_and_no_redirect_is_followed(
    quiet_site, trial, receiver, mailbox, clock
):
    for number, address in enumerate(({"url": receiver.url}, ADDRESS), 1):
        ok(trial.post("/recipients", json=address))
        ok(trial.post(f"/recipients/{number}/test"))
    receiver.answers = [(307, {"Location": f"{receiver.origin}/elsewhere"}), (500, {})]
    mailbox.answers = ["451 Try later"]
    for _ in range(2):
        send_due(quiet_site.service)
    errors = [notice["error"] for notice in ok(trial.get("/notices"))]
    assert "451" in errors[0]
    assert "Redirects are not followed" in errors[1]
    for _ in range(3):
        clock.advance(minutes=10)
        send_due(quiet_site.service)
    assert statuses(trial) == [("sent", 2), ("sent", 3)]
    repeats = {(call.path, call.headers["webhook-id"]) for call in receiver.calls}
    assert (len(receiver.calls), len(repeats), len(mailbox.messages)) == (3, 1, 1)


def test_a_notice_is_given_up_and_can_be_sent_again(quiet_site, trial, receiver, mailbox, clock):
    ok(trial.post("/recipients", json={"url": receiver.url}))
    ok(trial.post("/recipients/1/test"))
    allow(quiet_site, receiver, mailbox, webhook_hosts=())
    for _ in range(MAX_ATTEMPTS + 1):
        send_due(quiet_site.service)
        clock.advance(hours=6)
    assert (statuses(trial), receiver.calls) == ([("failed", MAX_ATTEMPTS)], [])

    allow(quiet_site, receiver, mailbox)
    assert ok(trial.post("/notices/retry")) == {"retried": 1}
    send_due(quiet_site.service)
    ok(trial.post("/recipients/1/test"))
    ok(trial.request("DELETE", "/recipients/1"))
    send_due(quiet_site.service)
    assert (statuses(trial), len(receiver.calls)) == ([("cancelled", 0), ("sent", 1)], 1)


def test_removing_a_recipient_does_not_take_back_news_of_an_emergency(quiet_site, trial, receiver):
    ok(trial.post("/recipients", json={"url": receiver.url}))
    ok(trial.send_cohort(data.subjects(1, 3), wait=0), 202)
    work_off(quiet_site)
    ok(trial.post("/emergencies", json={"id": "P1", "reason": "Overdose"}))
    ok(trial.request("DELETE", "/recipients/1"))
    send_due(quiet_site.service)
    assert [json.loads(call.body)["type"] for call in receiver.calls] == ["subject.unblinded"]


def test_only_what_the_operator_lists_can_be_added(quiet_site, receiver, mailbox):
    trial = Trial.create(quiet_site.user("investigator"))
    for address in ({"url": receiver.url}, ADDRESS):
        refusal = problem(trial.post("/recipients", json=address), 422)
        assert "operator" in refusal["errors"][0]["message"]
    allow(quiet_site, receiver, mailbox, mail_domains=("example.net",))
    with Receiver() as unlisted:
        wrong = [unlisted.url, receiver.url.replace("http", "https"), "hooks", "http://[", ""]
        wrong += [receiver.url.replace("//", "//user:password@")]
        for url in wrong:
            problem(trial.post("/recipients", json={"url": url}), 422)
    for address in ("safety@example.org", "a@example.net\n", "a@example.net, b@example.net"):
        problem(trial.post("/recipients", json={"email": address}), 422)
    assert ok(trial.get("/recipients")) == []


def test_the_operators_settings_are_checked_at_the_start(tmp_path, monkeypatch):
    monkeypatch.setenv("RERAND_WEBHOOK_HOSTS", "Hooks.example.org, http://127.0.0.1:9000")
    origins = {("https", "hooks.example.org", 443), ("http", "127.0.0.1", 9000)}
    assert Settings.from_environment().webhook_origins == origins
    for host in ("*.example.org", "example.org/hook", "example.org:port"):
        with pytest.raises(SetupError, match="RERAND_WEBHOOK_HOSTS"):
            Settings(tmp_path, webhook_hosts=(host,))
    with pytest.raises(SetupError, match="RERAND_MAIL_FROM"):
        Settings(tmp_path, smtp_url="smtp://127.0.0.1")


@pytest.mark.filterwarnings("ignore:Session.login_data is deprecated")  # aiosmtpd's, about itself
def test_mail_logs_in_over_tls_only_to_a_server_that_it_trusts(
    quiet_site, trial, receiver, clock, tmp_path, monkeypatch
):
    def check(server, session, envelope, mechanism, given):
        return AuthResult(success=(given.login, given.password) == (b"rerand", b"p@ss"))

    authority = Authority(tmp_path)
    context = authority.server_context()
    with Mailbox(tls_context=context, authenticator=check, auth_required=True) as mailbox:
        url = f"smtp+starttls://rerand:p%40ss@127.0.0.1:{mailbox.port}"
        allow(quiet_site, receiver, mailbox, smtp_url=url)
        ok(trial.post("/recipients", json=ADDRESS))
        ok(trial.post("/recipients/1/test"))
        send_due(quiet_site.service)
        assert "not from a trusted authority" in ok(trial.get("/notices"))[0]["error"]
        monkeypatch.setenv("SSL_CERT_FILE", str(authority.path))
        clock.advance(minutes=1)
        send_due(quiet_site.service)
    assert [m["Subject"] for m in mailbox.messages] == ["Trial study: this is a test"]
