"""RFC 8785 JSON, so that one value has one text and so one hash."""

import json
import re
from typing import Any

import rfc8785

_encode = json.JSONEncoder(
    ensure_ascii=False, allow_nan=False, sort_keys=True, separators=(",", ":")
).encode
_RARE_CHARACTER = re.compile("[\ud800-\udfff\U00010000-\U0010ffff]")
_RARE_NUMBER = re.compile(r"(?<![0-9.])-?(?:[0-9.]+e[+-][0-9]+|[0-9]{16,}(?![0-9.])|0\.0(?![0-9]))")
_WHOLE = re.compile(r"\.0(?![0-9])")
_CHARACTERS_AT_ONCE = 2_000
_LONG = 64


def dumps(value: Any) -> str:
    """A long list, at the top or one level down, is encoded a few items at a time.

    No other thread runs during one call of the encoder, which for a whole cohort can take seconds.
    """
    if _is_long(value):
        at_once = max(1, _CHARACTERS_AT_ONCE // len(_encode(value[0])))
        starts = range(0, len(value), at_once)
        parts = [_dumps(value[start : start + at_once])[1:-1] for start in starts]
        return f"[{','.join(parts)}]"
    if isinstance(value, list) and any(map(_is_long, value)):
        return f"[{','.join(map(dumps, value))}]"
    if isinstance(value, dict) and any(map(_is_long, value.values())):
        keys = sorted(value, key=lambda key: key.encode("utf-16-be"))
        parts = [f"{_dumps(key)}:{dumps(value[key])}" for key in keys]
        return f"{{{','.join(parts)}}}"
    return _dumps(value)


def _is_long(value: Any) -> bool:
    return type(value) is list and len(value) > _LONG and isinstance(value[0], dict)


def _dumps(value: Any) -> str:
    """The standard encoder is many times faster, and differs only in what is mended here."""
    text = _encode(value)
    if not text.isascii() and _RARE_CHARACTER.search(text):  # keys sort by UTF-16
        return rfc8785.dumps(value).decode()
    # JSON holds no raw control character, so those can stand for what hides a string's end.
    parts = text.replace("\\\\", "\0").replace('\\"', "\1").split('"')
    unquoted = _RARE_NUMBER.sub(_number, '"'.join(parts[::2]))
    parts[::2] = _WHOLE.sub("", unquoted).split('"')
    return '"'.join(parts).replace("\1", '\\"').replace("\0", "\\\\")


def _number(found: re.Match[str]) -> str:
    return rfc8785.dumps(json.loads(found[0])).decode()


def loads(text: str | bytes) -> Any:
    return json.loads(text, parse_int=_integer)


def _integer(digits: str) -> int | float:
    """RFC 8785 writes the double 1e16 in plain digits, and refuses it back as an integer."""
    return int(digits) if len(digits) < 16 or abs(float(digits)) < 2**53 else float(digits)
