"""Calling a webhook, signed as the Standard Webhooks specification lays down."""

import base64
import hmac
import ssl
from contextlib import suppress

import httpx

from rerand import clock
from rerand.errors import Refusal
from rerand.formats import canonical
from rerand.notices.models import Notice
from rerand.settings import WEB_PORTS, Settings

KEY_BYTES = 32
TIMEOUT_SECONDS = 10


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


def call(settings: Settings, address: str, key: bytes, notice: Notice) -> None:
    url = allowed_url(settings, address)  # again, since the operator may have changed the list
    body, moment = canonical.dumps(notice.content), str(int(clock.now().timestamp()))
    signature = hmac.digest(key, f"{notice.message_id}.{moment}.{body}".encode(), "sha256")
    headers = {
        "Content-Type": "application/json",
        "webhook-id": notice.message_id,
        "webhook-timestamp": moment,
        "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
    }
    # Streamed, so that an answer's body is never read, however long it is.
    with httpx.stream(
        "POST",
        url,
        content=body.encode(),
        headers=headers,
        timeout=TIMEOUT_SECONDS,
        follow_redirects=False,
        trust_env=False,
        verify=url.scheme == "https" and ssl.create_default_context(),
    ) as response:
        if not response.is_success:
            redirect = ". Redirects are not followed" if response.is_redirect else ""
            raise Refusal(f"The receiver answered {response.status_code}{redirect}")
