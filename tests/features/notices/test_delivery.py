"""Mail servers and webhook receivers that are slow, fussy or gone."""

import asyncio
import gzip
import sqlite3
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from types import SimpleNamespace
from urllib.parse import quote

import pytest
import rfc8785
from aiosmtpd.smtp import AuthResult

from rerand.cli.commands import notices as commands
from rerand.db.connection import Database
from rerand.features.notices import attempts, sending, smtp, webhooks
from rerand.features.notices.sending import send_due
from rerand.settings import Settings
from rerand.verify import Mismatch, verify_bundle
from tests.support import bundles, data
from tests.support.api import Trial, ok
from tests.support.certificates import Authority
from tests.support.console import Visitor
from tests.support.receivers import Mailbox, Receiver, allow, raw_server
from tests.support.servers import free_port, wait_until
from tests.support.site import migrate_database
from tests.support.working import work_off

pytestmark = pytest.mark.filterwarnings("ignore:Session.login_data is deprecated")  # aiosmtpd's

EMERGENCY = {"id": "P1", "reason": "Overdose"}


class AwkwardMailbox(Mailbox):
    """Refuses what `refusals` names, and delays its reply to the messages that are slow."""

    def __init__(self, **options):
        super().__init__(**options)
        self.refusals = {}
        self.is_slow = lambda message: False
        self.go_on = threading.Event()

    async def handle_MAIL(self, server, session, envelope, address, options):
        envelope.mail_from = address
        return self.refusals.get("MAIL", "250 OK")

    async def handle_RCPT(self, server, session, envelope, address, options):
        envelope.rcpt_tos.append(address)
        return self.refusals.get("RCPT", "250 OK")

    async def handle_DATA(self, server, session, envelope):
        if "DATA" in self.refusals:
            return self.refusals["DATA"]
        answer = await super().handle_DATA(server, session, envelope)
        if self.is_slow(self.messages[-1]):
            while not self.go_on.is_set():
                await asyncio.sleep(0.01)
        return answer

    async def handle_QUIT(self, server, session, envelope):
        return self.refusals.get("QUIT", "221 Bye")


@pytest.fixture
def mailbox():
    with AwkwardMailbox() as running:
        yield running
        running.go_on.set()


@pytest.fixture
def trial(quiet_site, receiver, mailbox):
    allow(quiet_site, receiver, mailbox)
    return with_subjects(quiet_site)


def with_subjects(site):
    trial = Trial.create(site.user("investigator"))
    ok(trial.send_cohort(data.subjects(1, 3), wait=0), 202)
    work_off(site)
    return trial


def add(trial, address):
    return ok(trial.post("/recipients", json={"url" if "://" in address else "email": address}))


def send_test(site, trial, number=1):
    """Send a test notice, and return it as it is then listed."""
    ok(trial.post(f"/recipients/{number}/test"))
    send_due(site.service)
    return ok(trial.get("/notices"))[0]


def statuses(trial):
    return [notice["status"] for notice in reversed(ok(trial.get("/notices")))]


def drip(opening):
    """A server that starts its answer, and then sends a byte at a time for ever."""

    def converse(connection):
        connection.sendall(opening)
        while True:
            connection.sendall(b"x")
            time.sleep(0.02)

    return converse


def test_a_refusal_keeps_its_codes_and_none_of_its_words(quiet_site, trial, mailbox):
    add(trial, "safety@example.org")
    for command, what in (("MAIL", "sender"), ("RCPT", "recipient"), ("DATA", "message")):
        mailbox.refusals = {command: "550 5.7.1 Not for safety@example.org"}
        error = send_test(quiet_site, trial)["error"]
        assert error == f"The mail server refused the {what}, with code 550 5.7.1"
    mailbox.refusals = {"QUIT": "421 Going down"}
    assert send_test(quiet_site, trial)["status"] == "sent"


def test_a_mail_server_that_cannot_be_used_is_explained(
    quiet_site, trial, receiver, mailbox, monkeypatch
):
    def error_with(url):
        allow(quiet_site, receiver, mailbox, smtp_url=url)
        return send_test(quiet_site, trial)["error"]

    add(trial, "safety@example.org")
    here = f"127.0.0.1:{mailbox.port}"
    assert "connection was refused" in error_with(f"smtp://127.0.0.1:{free_port()}")
    assert "does not speak TLS" in error_with(f"smtps://{here}")
    assert "does not support STARTTLS" in error_with(f"smtp+starttls://{here}")
    for password in ("plain", "şifre"):
        assert "does not support the login" in error_with(f"smtp://me:{password}@{here}")
    with raw_server(lambda connection: connection.sendall(b"554 No service\r\n")) as port:
        assert "refused the connection, with code 554" in error_with(f"smtp://127.0.0.1:{port}")
    monkeypatch.setattr(smtp, "REPLY_SECONDS", 0.2)
    with raw_server(drip(b"220-")) as port:
        assert "in time" in error_with(f"smtp://127.0.0.1:{port}")


@pytest.mark.parametrize("withheld", ["LOGIN", "PLAIN"])
def test_a_password_outside_ascii(quiet_site, trial, receiver, tmp_path, monkeypatch, withheld):
    def check(server, session, envelope, mechanism, given):
        right = (given.login.decode(), given.password.decode()) == ("ayşe", "şifre/€")
        return AuthResult(success=right, handled=False)

    authority = Authority(tmp_path)
    monkeypatch.setenv("SSL_CERT_FILE", str(authority.path))
    options = {"authenticator": check, "auth_exclude_mechanism": [withheld]}
    add(trial, "safety@example.org")
    with Mailbox(tls_context=authority.server_context(), auth_required=True, **options) as mailbox:
        results = []
        for password in ("yanlış", quote("şifre/€", safe="")):
            url = f"smtp+starttls://ayşe:{password}@127.0.0.1:{mailbox.port}"
            allow(quiet_site, receiver, mailbox, smtp_url=url)
            results.append(send_test(quiet_site, trial))
    assert results[0]["error"] == "The mail server refused the login, with code 535 5.7.8"
    assert results[1]["status"] == "sent"


def test_mail_and_webhooks_over_tls(quiet_site, trial, tmp_path, monkeypatch):
    authority = Authority(tmp_path)
    context = authority.server_context()
    with Receiver(context) as receiver, Mailbox(ssl_context=context) as mailbox:
        allow(quiet_site, receiver, mailbox, smtp_url=f"smtps://127.0.0.1:{mailbox.port}")
        for address in (receiver.url, "safety@example.org"):
            number = add(trial, address)["number"]
            assert "SSL_CERT_FILE" in send_test(quiet_site, trial, number)["error"]
            with monkeypatch.context() as patch:
                patch.setenv("SSL_CERT_FILE", str(authority.path))
                assert send_test(quiet_site, trial, number)["status"] == "sent"


def test_a_slow_mail_server_gets_one_copy_and_holds_up_nobody_else(
    idle_site, receiver, mailbox, clock, monkeypatch
):
    monkeypatch.setattr(sending, "AT_ONCE", 1)
    monkeypatch.setattr(sending, "POLL_SECONDS", 0.02)
    monkeypatch.setattr(sending, "RENEW_SECONDS", 0.02)
    monkeypatch.setattr(smtp, "CONNECT_SECONDS", 0.2)
    mailbox.is_slow = lambda message: "test" in message["Subject"]
    allow(idle_site, receiver, mailbox)
    trial = with_subjects(idle_site)
    add(trial, "safety@example.org")
    add(trial, receiver.url)
    ok(trial.post("/recipients/1/test"))

    def is_leased():
        due = ok(trial.get("/notices"))[-1]["next_attempt"]
        return datetime.fromisoformat(due) > clock.now() + attempts.LEASE / 2

    with ThreadPoolExecutor(1) as server:
        running = server.submit(send_due, idle_site.service)
        try:
            wait_until(lambda: mailbox.messages, "the first message")
            ok(trial.post("/recipients/2/test"))
            ok(trial.post("/emergencies", json=EMERGENCY))
            wait_until(lambda: statuses(trial) == ["pending", *["sent"] * 3], "the others", 30)
            time.sleep(2 * smtp.CONNECT_SECONDS)  # which must not limit the wait for acceptance
            clock.advance(minutes=9)
            wait_until(is_leased, "the lease to be renewed", 30)
            send_due(idle_site.service)  # as another server would
        finally:
            mailbox.go_on.set()
        running.result()
    assert [(n["status"], n["attempts"]) for n in ok(trial.get("/notices"))] == [("sent", 1)] * 4
    assert len(mailbox.messages) == 2


def test_a_receiver_that_drips_its_answer_is_cut_off(
    quiet_site, trial, receiver, mailbox, tmp_path, monkeypatch
):
    authority = Authority(tmp_path)
    context = authority.server_context()
    monkeypatch.setenv("SSL_CERT_FILE", str(authority.path))
    monkeypatch.setattr(webhooks, "CALL_SECONDS", 0.3)
    plainly = drip(b"HTTP/1.1 200 OK\r\nX-Slow: ")

    def over_tls(connection):
        with context.wrap_socket(connection, server_side=True) as secure:
            plainly(secure)

    for scheme, converse in (("http", plainly), ("https", over_tls)):
        with raw_server(converse) as port:
            origin = f"{scheme}://127.0.0.1:{port}"
            allow(quiet_site, receiver, mailbox, webhook_hosts=(origin,))
            notice = send_test(quiet_site, trial, add(trial, origin)["number"])
        assert notice["error"] == "Calling the receiver failed. No answer came in time"


@pytest.mark.parametrize(
    ("header", "seconds"),
    [
        ("120", 120),
        ("9" * 5000, 10**9),
        ("Fri, 01 Jan 2100 00:02:00 GMT", 120),
        ("Fri Jan  1 00:02:00 2100", 120),
        ("Sunday, 06-Nov-94 08:49:37 GMT", 0),
        *((nonsense, None) for nonsense in ("", "-5", "1.5", "soon", "٣", "1 Jan 99999999999 0:0")),
    ],
    ids=lambda value: str(value)[:30],
)
def test_retry_after_is_read(header, seconds, monkeypatch):
    monkeypatch.setattr(webhooks.clock, "now", lambda: datetime(2100, 1, 1, tzinfo=UTC))
    expected = None if seconds is None else timedelta(seconds=seconds)
    assert webhooks.retry_after(header) == expected


def test_retry_after_rests_a_receiver_but_hardly_delays_an_emergency(
    quiet_site, trial, receiver, clock
):
    def calls_after(**span):
        clock.advance(**span)
        send_due(quiet_site.service)
        return len(receiver.calls)

    add(trial, receiver.url)
    next_year = format_datetime(clock.now() + timedelta(days=365), usegmt=True)
    receiver.answers = [(429, {"Retry-After": "3600"}), (503, {"Retry-After": next_year})]
    ok(trial.post("/recipients/1/test"))
    assert calls_after() == 1
    ok(trial.send_cohort(data.subjects(4, 3), wait=0), 202)
    work_off(quiet_site)
    assert calls_after(minutes=59) == 1
    assert calls_after(minutes=2) == 2

    receiver.answers = [(429, {"Retry-After": "3600"})]
    ok(trial.post("/emergencies", json=EMERGENCY))
    assert calls_after() == 3
    assert "has not reached recipient 1" in str(ok(trial.get())["warnings"])
    assert calls_after(minutes=4) == 3
    assert calls_after(minutes=2) == 4
    assert statuses(trial) == ["pending", "pending", "sent"]
    assert "has not reached" not in str(ok(trial.get())["warnings"])
    assert calls_after(hours=6) == 6


def test_a_receiver_that_is_gone_is_called_no_more_and_everyone_can_see_it(
    idle_site, receiver, mailbox, clock, tmp_path
):
    allow(idle_site, receiver, mailbox)
    trial = with_subjects(idle_site)
    add(trial, receiver.url)
    receiver.answers = [(410, {})]
    ok(trial.post("/recipients/1/test"))
    assert "410" in send_test(idle_site, trial)["error"]
    ok(trial.post("/emergencies", json=EMERGENCY))
    clock.advance(days=1)
    send_due(idle_site.service)
    assert (statuses(trial), len(receiver.calls)) == (["failed"] * 3, 1)
    assert "gone_at" in ok(trial.get("/recipients"))[0]
    warnings = str(ok(trial.get())["warnings"])
    assert "it is gone" in warnings
    assert "emergency unblinding has not reached recipient 1" in warnings

    assert ok(trial.post("/notices/retry")) == {"retried": 3}
    send_due(idle_site.service)
    assert statuses(trial) == ["sent"] * 3
    assert "gone_at" not in ok(trial.get("/recipients"))[0]
    assert "ecipient" not in str(ok(trial.get())["warnings"])

    bundle = trial.export(tmp_path)
    verify_bundle(bundle)
    contents = bundles.members(bundle)
    for action, actor in (("recipient.gone", "investigator"), ("recipient.resumed", "(service)")):
        log = bundles.events(contents)
        bundles.find(log, action)["actor"] = actor
        with pytest.raises(Mismatch, match=action):
            verify_bundle(bundles.save(bundles.forged(contents, log), tmp_path))


def test_notices_go_on_when_the_clock_steps_back(idle_site, receiver, mailbox, clock):
    allow(idle_site, receiver, mailbox)
    trial = with_subjects(idle_site)
    add(trial, receiver.url)
    receiver.answers = [(429, {"Retry-After": "600"})]
    send_test(idle_site, trial)
    ok(trial.post("/emergencies", json=EMERGENCY))
    clock.advance(days=-400)
    send_due(idle_site.service)
    assert statuses(trial) == ["pending", "sent"]
    clock.advance(minutes=11)
    send_due(idle_site.service)
    assert statuses(trial) == ["sent", "sent"]
    clock.advance(days=-400)
    ok(trial.send_cohort(data.subjects(4, 3), wait=0), 202)
    work_off(idle_site)
    send_due(idle_site.service)
    assert statuses(trial) == ["sent"] * 3


def test_the_console_and_the_command_line_show_a_receiver_that_is_gone(
    quiet_site, receiver, mailbox, capsys, monkeypatch
):
    allow(quiet_site, receiver, mailbox)
    trial = Trial.create(quiet_site.user("lead"))
    add(trial, receiver.url)
    receiver.answers = [(410, {})]
    send_test(quiet_site, trial)
    visitor = Visitor(quiet_site, "lead")
    assert "It is told nothing" in visitor.page("/trials/study/notices")
    assert "answered that it is gone" in visitor.page("/trials/study")
    assert "stopped calling recipient 1" in visitor.page("/trials/study/audit")
    monkeypatch.setenv("RERAND_TOKEN", "unused")
    monkeypatch.setattr(commands.Client, "get", lambda _, path: ok(trial.client.get(path)))
    commands.list_recipients("study")
    assert "Recipient 1 answered 410" in capsys.readouterr().err
    assert send_test(quiet_site, trial)["status"] == "sent"


def test_the_releases_unsent_notices_are_told_apart_and_still_due(tmp_path):
    database = tmp_path / "rerand.db"
    packed = data.ROOT / "tests" / "released" / "1" / "rerand.db.gz"
    database.write_bytes(gzip.decompress(packed.read_bytes()))
    with closing(sqlite3.connect(database)) as stored, stored:
        stored.execute("INSERT INTO recipients VALUES (1, 99, 'email', 'a@example.org', '[]', 1)")
        for kind in ("subject.unblinded", "job.failed"):
            stored.execute(
                "INSERT INTO notices (trial_id, recipient, message_id, content, status, attempts,"
                " due_at) VALUES (1, 99, 'msg', ?, 'pending', 0, '2999-01-01 00:00:00.000000')",
                [rfc8785.dumps({"type": kind, "data": {}}).decode()],
            )
    settings = Settings(tmp_path)
    migrate_database(settings)
    with closing(Database(settings)) as upgraded:
        service = SimpleNamespace(database=upgraded)
        attempts.follow_clock_back(service)
        due = [row.emergency for row in attempts.due(service) if row.address == "a@example.org"]
    assert due == [True, False]
