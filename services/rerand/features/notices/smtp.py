"""Handing one message to the operator's SMTP server."""

import base64
import re
import smtplib
import ssl
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from email.message import EmailMessage
from typing import Any
from urllib.parse import SplitResult, unquote_to_bytes, urlsplit

from rerand import connection_errors
from rerand.features.notices.deadlines import Deadline
from rerand.features.notices.failures import Undelivered
from rerand.settings import SMTP_PORTS

CONNECT_SECONDS = 30
REPLY_SECONDS = 5 * 60
"""What RFC 5321, section 4.5.3.2, asks for the greeting, MAIL and RCPT."""
ACCEPTANCE_SECONDS = 10 * 60
"""And for the reply to the message. By then the server has it, so giving up sends it twice."""
QUIT_SECONDS = 5

_LOGGED_IN = 235
_GO_ON = 334
_ENHANCED_CODE = re.compile(rb"[245]\.\d{1,3}\.\d{1,3}(?!\S)")
_CHECK_URL = "Check RERAND_SMTP_URL"


class _Server(smtplib.SMTP):
    """Gives each reply as long as its step deserves, and no longer."""

    _patience: float | None = None

    def getreply(self) -> tuple[int, bytes]:
        assert self.sock
        seconds = self._patience or REPLY_SECONDS
        self.sock.settimeout(seconds)
        with Deadline(seconds) as deadline:
            deadline.watch(self.sock)
            return super().getreply()

    def data(self, msg: Any) -> tuple[int, bytes]:
        self._patience = ACCEPTANCE_SECONDS
        try:
            return super().data(msg)
        finally:
            self._patience = None

    def take_leave(self) -> None:
        """The message's fate is settled by now, and nothing that happens here changes it."""
        self._patience = QUIT_SECONDS
        with suppress(OSError):
            self.quit()


class _TlsServer(_Server, smtplib.SMTP_SSL):
    pass


def submit(smtp_url: str, message: EmailMessage) -> None:
    url = urlsplit(smtp_url)
    with _explained("the connection"):
        server = _connect(url)
    with closing(server):
        try:
            if url.scheme == "smtp+starttls":
                with _explained("STARTTLS"):
                    server.starttls(context=ssl.create_default_context())
            if url.username:
                with _explained("the login"):
                    _log_in(server, _decoded(url.username), _decoded(url.password or ""))
            with _explained("the message"):
                server.send_message(message)
        finally:
            server.take_leave()


def _connect(url: SplitResult) -> _Server:
    host = url.hostname or ""
    port = url.port or SMTP_PORTS[url.scheme]
    if url.scheme == "smtps":
        return _TlsServer(host, port, timeout=CONNECT_SECONDS, context=ssl.create_default_context())
    return _Server(host, port, timeout=CONNECT_SECONDS)


def _decoded(part: str) -> bytes:
    return unquote_to_bytes(part.encode(errors="surrogateescape"))


def _log_in(server: _Server, user: bytes, password: bytes) -> None:
    """smtplib takes only ASCII, although RFC 4616 lays down UTF-8."""
    if user.isascii() and password.isascii():
        server.login(user.decode(), password.decode())
        return
    server.ehlo_or_helo_if_needed()
    offered = server.esmtp_features.get("auth", "").upper().split()
    if "PLAIN" in offered:
        mechanism = "PLAIN"
        answers = [b"\0" + user + b"\0" + password]
    elif "LOGIN" in offered:
        mechanism = "LOGIN"
        answers = [user, password]
    else:
        raise smtplib.SMTPNotSupportedError
    code, reply = server.docmd("AUTH", mechanism)
    for answer in answers:
        if code == _GO_ON:
            code, reply = server.docmd(base64.b64encode(answer).decode())
    if code != _LOGGED_IN:
        raise smtplib.SMTPAuthenticationError(code, reply)


@contextmanager
def _explained(step: str) -> Iterator[None]:
    try:
        yield
    except smtplib.SMTPRecipientsRefused as error:
        ((code, reply),) = error.recipients.values()
        raise _refused("the recipient", code, reply) from None
    except smtplib.SMTPSenderRefused as error:
        raise _refused("the sender", error.smtp_code, error.smtp_error) from None
    except smtplib.SMTPResponseException as error:
        raise _refused(step, error.smtp_code, error.smtp_error) from None
    except OSError as error:
        # smtplib raises its plain exception when it shares no way of logging in with the server.
        if type(error) in (smtplib.SMTPNotSupportedError, smtplib.SMTPException):
            raise Undelivered(f"The mail server does not support {step}. {_CHECK_URL}") from None
        cause = connection_errors.cause_of(error)
        raise Undelivered(f"Talking to the mail server failed. {cause}") from None


def _refused(what: str, code: int, reply: bytes | str) -> Undelivered:
    """Only the codes, since the reply's words may quote an address or a login."""
    if code < 0:
        return Undelivered(f"The mail server's answer is not SMTP. {_CHECK_URL}")
    codes = str(code)
    if isinstance(reply, bytes) and (enhanced := _ENHANCED_CODE.match(reply)):
        codes += f" {enhanced[0].decode()}"
    return Undelivered(f"The mail server refused {what}, with code {codes}")
