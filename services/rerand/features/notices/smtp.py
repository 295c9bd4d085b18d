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
"""The wait that RFC 5321, section 4.5.3.2, asks for the greeting, MAIL and RCPT."""
ACCEPTANCE_SECONDS = 10 * 60
"""The wait for the reply to the message. The server has it by then, so a retry would repeat it."""
QUIT_SECONDS = 5

_LOGGED_IN = 235
_CONTINUE = 334
_ENHANCED_CODE = re.compile(rb"[245]\.\d{1,3}\.\d{1,3}(?!\S)")
_CHECK_URL = "Check RERAND_SMTP_URL"


class _MailServer(smtplib.SMTP):
    """A connection that gives each reply a deadline, which depends on the step."""

    _reply_seconds: float | None = None
    """It is set during a step that has a deadline other than the usual one."""

    def getreply(self) -> tuple[int, bytes]:
        assert self.sock
        seconds = self._reply_seconds or REPLY_SECONDS
        self.sock.settimeout(seconds)
        with Deadline(seconds) as deadline:
            deadline.watch(self.sock)
            return super().getreply()

    def data(self, msg: Any) -> tuple[int, bytes]:
        self._reply_seconds = ACCEPTANCE_SECONDS
        try:
            return super().data(msg)
        finally:
            self._reply_seconds = None

    def quit_quietly(self) -> None:
        """Send QUIT and ignore any failure, which cannot change what became of the message."""
        self._reply_seconds = QUIT_SECONDS
        with suppress(OSError):
            self.quit()


class _TlsMailServer(_MailServer, smtplib.SMTP_SSL):
    """The same connection, with TLS from its start."""


def submit(smtp_url: str, message: EmailMessage) -> None:
    """Send the message, or raise `Undelivered` with the step that failed."""
    url = urlsplit(smtp_url)
    with _explaining_failure("the connection"):
        server = _connect(url)
    with closing(server):
        try:
            if url.scheme == "smtp+starttls":
                with _explaining_failure("STARTTLS"):
                    server.starttls(context=ssl.create_default_context())
            if url.username:
                with _explaining_failure("the login"):
                    user = _unquote(url.username)
                    password = _unquote(url.password or "")
                    _log_in(server, user, password)
            with _explaining_failure("the message"):
                server.send_message(message)
        finally:
            server.quit_quietly()


def _connect(url: SplitResult) -> _MailServer:
    host = url.hostname or ""
    port = url.port or SMTP_PORTS[url.scheme]
    if url.scheme == "smtps":
        context = ssl.create_default_context()
        return _TlsMailServer(host, port, timeout=CONNECT_SECONDS, context=context)
    return _MailServer(host, port, timeout=CONNECT_SECONDS)


def _unquote(part: str) -> bytes:
    return unquote_to_bytes(part.encode(errors="surrogateescape"))


def _log_in(server: _MailServer, user: bytes, password: bytes) -> None:
    """Log in, by hand where smtplib cannot: it takes only ASCII, and RFC 4616 allows UTF-8."""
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
        if code == _CONTINUE:
            code, reply = server.docmd(base64.b64encode(answer).decode())
    if code != _LOGGED_IN:
        raise smtplib.SMTPAuthenticationError(code, reply)


@contextmanager
def _explaining_failure(step: str) -> Iterator[None]:
    """Turn an error of smtplib or the network into `Undelivered`, in words safe to show."""
    try:
        yield
    except smtplib.SMTPRecipientsRefused as error:
        [(code, reply)] = error.recipients.values()  # a message has one recipient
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
    """A refusal with only the reply's codes, since its words may quote an address or a login."""
    if code < 0:
        return Undelivered(f"The mail server's answer is not SMTP. {_CHECK_URL}")
    codes = str(code)
    if isinstance(reply, bytes):
        enhanced_code = _ENHANCED_CODE.match(reply)
        if enhanced_code:
            codes += f" {enhanced_code[0].decode()}"
    return Undelivered(f"The mail server refused {what}, with code {codes}")
