"""Calling a webhook, signed as the Standard Webhooks specification lays down."""

import base64
import hmac
import ssl
from contextlib import closing, suppress
from datetime import UTC, timedelta
from email.utils import parsedate_to_datetime
from typing import Any

import httpx

from rerand import clock, connection_errors
from rerand.db.tables.notices import OutgoingNotice
from rerand.errors import Refusal
from rerand.features.notices.deadlines import Deadline
from rerand.features.notices.failures import Gone, Undelivered
from rerand.record import canonical
from rerand.settings import WEB_PORTS, Settings

KEY_BYTES = 32
CONNECT_SECONDS = 10
CALL_SECONDS = 30
"""For the whole call, until the answer's last header."""
_LONGEST_SECONDS = 10**9
"""Far past any wait that is honoured, and short of overflowing a time."""


def allowed_url(settings: Settings, address: str) -> httpx.URL:
    """Checked by the parser that makes the call, so that the two cannot disagree on the host."""
    origin = None
    with suppress(httpx.InvalidURL, ValueError):
        url = httpx.URL(address)
        if url.scheme in WEB_PORTS and url.raw_host and not url.userinfo:
            port = WEB_PORTS[url.scheme] if url.port is None else url.port
            origin = (url.scheme, url.raw_host.decode(), port)
    if origin is None:
        raise Refusal("Must be a URL such as https://example.org/hook, with no user or password")
    if origin not in settings.webhook_origins:
        raise Refusal(f"The operator has not listed {shown(address)} in RERAND_WEBHOOK_HOSTS")
    return url


def shown(address: str) -> str:
    """Without its path, which is often a secret."""
    url = httpx.URL(address)
    return f"{url.scheme}://{url.netloc.decode()}"


def secret_text(key: bytes) -> str:
    return f"whsec_{base64.b64encode(key).decode()}"


def call(settings: Settings, address: str, key: bytes, notice: OutgoingNotice) -> None:
    url = allowed_url(settings, address)  # again, since the operator may have changed the list
    body, moment = canonical.dumps(notice.content), str(int(clock.now().timestamp()))
    signature = hmac.digest(key, f"{notice.message_id}.{moment}.{body}".encode(), "sha256")
    headers = {
        "Content-Type": "application/json",
        "webhook-id": notice.message_id,
        "webhook-timestamp": moment,
        "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
    }
    try:
        response = _post(url, body.encode(), headers)
    except (httpx.TransportError, TimeoutError) as error:
        raise Undelivered(
            f"Calling the receiver failed. {connection_errors.cause_of(error)}"
        ) from None
    if response.status_code == httpx.codes.GONE:
        raise Gone
    if not response.is_success:
        cause = f"The receiver answered {response.status_code}"
        if response.is_redirect:
            cause += ". Redirects are not followed"
        raise Undelivered(cause, retry_after(response.headers.get("Retry-After", "")))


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


def _post(url: httpx.URL, body: bytes, headers: dict[str, str]) -> httpx.Response:
    """Gives the answer's status and headers. Its body is never read, however long it is."""
    deadline = Deadline(CALL_SECONDS)

    def watch_connection(step: str, details: dict[str, Any]) -> None:
        if step == "connection.connect_tcp.complete":
            deadline.watch(details["return_value"].get_extra_info("socket"))

    client = httpx.Client(
        timeout=httpx.Timeout(CALL_SECONDS, connect=CONNECT_SECONDS),
        follow_redirects=False,
        trust_env=False,
        verify=url.scheme == "https" and ssl.create_default_context(),
    )
    request = client.build_request(
        "POST", url, content=body, headers=headers, extensions={"trace": watch_connection}
    )
    with deadline, client, closing(client.send(request, stream=True)) as response:
        return response
