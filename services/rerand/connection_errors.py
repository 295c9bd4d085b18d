"""Why a connection failed, in plain words.

A library's own message can quote an address or a password, so none is passed on.
"""

import socket
import ssl
from collections.abc import Iterator

# OpenSSL's X509_V_ERR numbers.
_UNKNOWN_ISSUER = {2, 18, 19, 20, 21}
_NOT_YET_VALID = 9
_EXPIRED = 10
_OTHER_HOST = {62, 64}
_NOT_TLS = {"WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE", "UNKNOWN_PROTOCOL"}

CLOSED = "The connection was closed with no proper answer"


def cause_of(error: BaseException) -> str:
    """A sentence without its full stop, for an error that a network library raised."""
    for link in _chain(error):
        match link:
            case ssl.SSLCertVerificationError():
                return _certificate_cause(link)
            case TimeoutError():
                return "No answer came in time"
            case socket.gaierror():
                return "The host's name could not be looked up"
            case ConnectionRefusedError():
                return "The connection was refused"
            case ConnectionError() | ssl.SSLEOFError() | ssl.SSLZeroReturnError():
                return CLOSED
            case ssl.SSLError() if link.reason in _NOT_TLS:
                return "The server does not speak TLS on that port"
            case ssl.SSLError():
                return f"No TLS connection could be agreed ({link.reason})"
            case OSError() if link.strerror:  # the system's words, such as "No route to host"
                return link.strerror
    return CLOSED


def is_about_certificate(error: BaseException) -> bool:
    return any(isinstance(link, ssl.SSLCertVerificationError) for link in _chain(error))


def _certificate_cause(error: ssl.SSLCertVerificationError) -> str:
    if error.verify_code in _UNKNOWN_ISSUER:
        return (
            "The server's certificate is not from a trusted authority, or came without its chain. "
            "To trust a private authority, set SSL_CERT_FILE to a PEM file of its certificate"
        )
    if error.verify_code in _OTHER_HOST:
        return "The server's certificate is for another host name"
    if error.verify_code == _EXPIRED:
        return "The server's certificate has expired, or a clock is wrong"
    if error.verify_code == _NOT_YET_VALID:
        return "The server's certificate is not valid yet, or a clock is wrong"
    return f"The server's certificate was not accepted ({error.verify_message})"


def _chain(error: BaseException) -> Iterator[BaseException]:
    """The error, and then each one that led to it."""
    link: BaseException | None = error
    while link is not None:
        yield link
        link = link.__cause__ or link.__context__
