"""Setting up the connection to a server, and saying why it failed."""

import os
import ssl
from urllib.request import getproxies, proxy_bypass

import httpx

from rerand import connection_errors
from rerand.errors import Refusal

_THIS_MACHINE = ("127.0.0.1", "localhost", "::1")
_BEFORE_SENDING = (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError)


def open_client(address: str, headers: dict[str, str]) -> httpx.Client:
    if not address.startswith(("http://", "https://")):
        raise Refusal("RERAND_URL must start with http:// or https://")
    try:
        url = httpx.URL(address)
    except httpx.InvalidURL:
        raise Refusal("RERAND_URL is not a URL such as https://trials.example.org") from None
    authorities = _authorities() if url.scheme == "https" else False
    try:
        return httpx.Client(
            base_url=url,
            headers=headers,
            timeout=httpx.Timeout(600, connect=10),
            verify=authorities,
            # A proxy named in the environment cannot reach this machine's own server.
            trust_env=url.host not in _THIS_MACHINE,
        )
    except (ValueError, ImportError, httpx.InvalidURL):
        raise Refusal(
            "The proxy in HTTPS_PROXY, HTTP_PROXY or ALL_PROXY cannot be used. Name one that "
            "starts with http://, or unset them"
        ) from None


class Unreachable(Refusal):
    """No answer came from the server."""


def unreachable(address: str, error: httpx.TransportError, *, may_be_done: bool = False) -> Refusal:
    """Say why no answer came. A change `may_be_done` if its request may have reached the server."""
    url = httpx.URL(address).copy_with(userinfo=b"")
    cause = connection_errors.cause_of(error)
    if isinstance(error, httpx.ProxyError):
        cause = "The proxy would not connect to it"
    if connection_errors.is_about_certificate(error):
        message = f"Cannot trust {url}. {cause}."
    else:
        message = f"No answer from {url}. {cause}. Is `rerand serve` running, and RERAND_URL right?"
    if _has_proxy(url):
        message += " This machine's settings name a proxy, which may be the cause."
    if may_be_done:
        message += " The request may have been carried out, so look before you repeat it."
    return Unreachable(message)


def may_have_arrived(error: httpx.TransportError) -> bool:
    return not isinstance(error, _BEFORE_SENDING)


def foreign_answer(response: httpx.Response) -> Refusal:
    """Explain an error answer that rerand did not write, such as a proxy's."""
    status = response.status_code
    if response.is_redirect and response.headers.get("Location", "").startswith("https://"):
        advice = "It redirects to another address. Does RERAND_URL start with https://?"
    elif status == httpx.codes.REQUEST_ENTITY_TOO_LARGE:
        advice = "A proxy in front of it finds the request too large. Tell its operator."
    elif status in (httpx.codes.BAD_GATEWAY, httpx.codes.GATEWAY_TIMEOUT):
        advice = "A proxy in front of it got no answer. Is `rerand serve` running?"
    else:
        advice = "Is RERAND_URL right?"
    return Refusal(f"The server answered {status}. {advice}")


def _authorities() -> ssl.SSLContext:
    """Load the trusted certificates. httpx ignores SSL_CERT_FILE when told to ignore proxies."""
    try:
        return httpx.create_ssl_context(trust_env=True)
    except OSError:
        path = os.environ.get("SSL_CERT_FILE")
        raise Refusal(
            f"SSL_CERT_FILE names {path}, which cannot be read as certificates in PEM form"
        ) from None


def _has_proxy(url: httpx.URL) -> bool:
    if url.host in _THIS_MACHINE or proxy_bypass(url.host):
        return False
    proxies = getproxies()
    return url.scheme in proxies or "all" in proxies
