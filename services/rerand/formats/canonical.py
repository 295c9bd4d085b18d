"""RFC 8785 JSON, so that one value has one text and so one hash."""

import json
from typing import Any

import rfc8785


def dumps(value: Any) -> str:
    return rfc8785.dumps(value).decode()


def loads(text: str | bytes) -> Any:
    return json.loads(text, parse_int=_integer)


def _integer(digits: str) -> int | float:
    """RFC 8785 writes the double 1e16 in plain digits, and refuses it back as an integer."""
    return int(digits) if len(digits) < 16 or abs(float(digits)) < 2**53 else float(digits)
