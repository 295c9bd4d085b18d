"""Single values as text."""

from collections.abc import Mapping, Sequence
from typing import Any

Json = Mapping[str, Any]


def moment(timestamp: str) -> str:
    """Shorten one of the API's timestamps to the minute."""
    date = timestamp[:10]
    time = timestamp[11:16]
    return f"{date} {time} UTC"


def exact(value: Any) -> Any:
    """Write a float in full, since a value that is shown for checking must not be rounded."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return value


def at_sites(sites: Sequence[str] | None) -> str:
    """Return the words that follow a role, if the role is limited to some sites."""
    if not sites:
        return ""
    return f" at {', '.join(sites)}"


def number_text(value: float | None) -> str:
    return "undefined" if value is None else f"{value:.4g}"


def interval_text(ends: Sequence[float | None] | None) -> str | None:
    if not ends:
        return None
    texts = ["unbounded" if end is None else number_text(end) for end in ends]
    return " to ".join(texts)
