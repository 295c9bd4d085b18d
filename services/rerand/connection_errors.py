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
    for cause in with_causes(error):
        match cause:
            case ssl.SSLCertVerificationError():
                return _certificate_cause(cause)
            case TimeoutError():
                return "No answer came in time"
            case socket.gaierror():
                return "The host's name could not be looked up"
            case ConnectionRefusedError():
                return "The connection was refused"
            case ConnectionError() | ssl.SSLEOFError() | ssl.SSLZeroReturnError():
                return CLOSED
            case ssl.SSLError() if cause.reason in _NOT_TLS:
                return "The server does not speak TLS on that port"
            case ssl.SSLError():
                return f"No TLS connection could be agreed ({cause.reason})"
            case OSError() if cause.strerror:  # the system's words, such as "No route to host"
                return cause.strerror
    return CLOSED


def is_about_certificate(error: BaseException) -> bool:
    return any(isinstance(cause, ssl.SSLCertVerificationError) for cause in with_causes(error))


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


def with_causes(error: BaseException) -> Iterator[BaseException]:
    """The error, and then each one that led to it."""
    cause: BaseException | None = error
    while cause is not None:
        yield cause
        cause = cause.__cause__ or cause.__context__
