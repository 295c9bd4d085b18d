"""Calling a webhook, signed as the Standard Webhooks specification lays down."""

import base64
import hmac
import ssl
from contextlib import closing, suppress
from datetime import UTC, timedelta
from email.utils import parsedate_to_datetime
from typing import Any

import httpx
import rfc8785

from rerand import clock, connection_errors
from rerand.db.tables.notices import OutgoingNotice
from rerand.errors import Refusal
from rerand.features.notices.deadlines import Deadline
from rerand.features.notices.failures import Gone, Undelivered
from rerand.settings import WEB_PORTS, Settings

KEY_BYTES = 32
CONNECT_SECONDS = 10
CALL_SECONDS = 30
"""The limit on the whole call, up to the answer's last header."""
_LONGEST_SECONDS = 10**9
"""A cap on Retry-After that is far past any wait that is honoured, and cannot overflow a time."""


def allowed_url(settings: Settings, address: str) -> httpx.URL:
    """Parse a webhook's URL, and refuse it unless the operator has listed its origin.

    The parser is that of the client that makes the call, so the two cannot disagree on the host.
    """
    origin = None
    with suppress(httpx.InvalidURL, ValueError):
        url = httpx.URL(address)
        if url.scheme in WEB_PORTS and url.raw_host and not url.userinfo:
            port = WEB_PORTS[url.scheme] if url.port is None else url.port
            origin = (url.scheme, url.raw_host.decode(), port)
    if origin is None:
        raise Refusal("Must be a URL such as https://example.org/hook, with no user or password")
    if origin not in settings.webhook_origins:
        host = without_path(address)
        raise Refusal(f"The operator has not listed {host} in RERAND_WEBHOOK_HOSTS")
    return url


def without_path(address: str) -> str:
    """The part of a URL that may be shown. Its path is often a secret."""
    url = httpx.URL(address)
    return f"{url.scheme}://{url.netloc.decode()}"


def secret_text(key: bytes) -> str:
    """A signing key in the form that receivers' libraries take."""
    return f"whsec_{base64.b64encode(key).decode()}"


def call(settings: Settings, address: str, key: bytes, notice: OutgoingNotice) -> None:
    """Post the notice, or raise `Undelivered`."""
    url = allowed_url(settings, address)  # again, since the operator may have changed the list
    body = rfc8785.dumps(notice.content).decode()
    headers = _signed_headers(key, notice.message_id, body)
    try:
        response = _post(url, body.encode(), headers)
    except (httpx.TransportError, TimeoutError) as error:
        cause = connection_errors.cause_of(error)
        raise Undelivered(f"Calling the receiver failed. {cause}") from None

    if response.status_code == httpx.codes.GONE:
        raise Gone
    if not response.is_success:
        cause = f"The receiver answered {response.status_code}"
        if response.is_redirect:
            cause += ". Redirects are not followed"
        wait = retry_after(response.headers.get("Retry-After", ""))
        raise Undelivered(cause, wait)


def retry_after(header: str) -> timedelta | None:
    """The wait that the header asks for, in seconds or as a date, if it makes sense."""
    if header.isascii() and header.isdecimal():
        return timedelta(seconds=min(float(header), _LONGEST_SECONDS))
    try:
        moment = parsedate_to_datetime(header)
    except (ValueError, OverflowError):
        return None
    if moment.tzinfo is None:  # HTTP's oldest form of date names no zone
        moment = moment.replace(tzinfo=UTC)
    return max(moment - clock.now(), timedelta())


def _signed_headers(key: bytes, message_id: str, body: str) -> dict[str, str]:
    unix_time = str(int(clock.now().timestamp()))
    signed_text = f"{message_id}.{unix_time}.{body}"
    signature = hmac.digest(key, signed_text.encode(), "sha256")
    return {
        "Content-Type": "application/json",
        "webhook-id": message_id,
        "webhook-timestamp": unix_time,
        "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
    }


def _post(url: httpx.URL, body: bytes, headers: dict[str, str]) -> httpx.Response:
    """Return the answer's status and headers. Its body, which could be endless, is never read."""
    deadline = Deadline(CALL_SECONDS)

    def watch_connection(step: str, details: dict[str, Any]) -> None:
        if step == "connection.connect_tcp.complete":
            deadline.watch(details["return_value"].get_extra_info("socket"))

    # Loading the certificates is slow, and a plain HTTP call needs none.
    verify = ssl.create_default_context() if url.scheme == "https" else False
    client = httpx.Client(
        timeout=httpx.Timeout(CALL_SECONDS, connect=CONNECT_SECONDS),
        follow_redirects=False,
        trust_env=False,
        verify=verify,
    )
    request = client.build_request(
        "POST", url, content=body, headers=headers, extensions={"trace": watch_connection}
    )
    with deadline, client, closing(client.send(request, stream=True)) as response:
        return response
