"""RFC 8785 JSON, in which one value has one text and so one hash.

The `rfc8785` library defines the bytes, but it is too slow for a large cohort. So the standard
encoder does the work, and the few places where its output differs are corrected afterwards.
"""

import json
import re
from typing import Any

import rfc8785

_standard_json = json.JSONEncoder(
    ensure_ascii=False, allow_nan=False, sort_keys=True, separators=(",", ":")
).encode

# RFC 8785 sorts keys by UTF-16 code units. Python's order differs only for these characters.
_RARE_CHARACTER = re.compile("[\ud800-\udfff\U00010000-\U0010ffff]")
_RARE_NUMBER = re.compile(
    r"""
    (?<![0-9.]) -?
    (?: [0-9.]+e[+-][0-9]+      # a number with an exponent
      | [0-9]{16,}(?![0-9.])    # an integer that a double may not hold
      | 0\.0(?![0-9])           # zero, which loses its sign
    )
    """,
    re.VERBOSE,
)
_ZERO_FRACTION = re.compile(r"\.0(?![0-9])")

_LONG_LIST_ITEMS = 64
_CHARACTERS_AT_ONCE = 2_000


def dumps(value: Any) -> str:
    """The canonical text of a value.

    No other thread runs during one call of the encoder, which for a whole cohort can take seconds.
    So a long list, at the top or one level down, is encoded a few items at a time.
    """
    if _is_long_list(value):
        return _dump_in_parts(value)
    if isinstance(value, list) and any(map(_is_long_list, value)):
        items = [dumps(item) for item in value]
        return f"[{','.join(items)}]"
    if isinstance(value, dict) and any(map(_is_long_list, value.values())):
        keys = sorted(value, key=lambda key: key.encode("utf-16-be"))
        members = [f"{_dump_at_once(key)}:{dumps(value[key])}" for key in keys]
        return f"{{{','.join(members)}}}"
    return _dump_at_once(value)


def loads(text: str | bytes) -> Any:
    """Parse canonical text into a value that `dumps` writes as the same text."""
    return json.loads(text, parse_int=_parse_integer)


def _is_long_list(value: Any) -> bool:
    return type(value) is list and len(value) > _LONG_LIST_ITEMS and isinstance(value[0], dict)


def _dump_in_parts(items: list[Any]) -> str:
    item_length = len(_standard_json(items[0]))
    items_at_once = max(1, _CHARACTERS_AT_ONCE // item_length)
    parts = []
    for start in range(0, len(items), items_at_once):
        with_brackets = _dump_at_once(items[start : start + items_at_once])
        parts.append(with_brackets[1:-1])
    return f"[{','.join(parts)}]"


def _dump_at_once(value: Any) -> str:
    text = _standard_json(value)
    if not text.isascii() and _RARE_CHARACTER.search(text):
        return rfc8785.dumps(value).decode()
    return _correct_numbers(text)


def _correct_numbers(text: str) -> str:
    """Rewrite the numbers in JSON text as RFC 8785 writes them, and leave its strings alone."""
    # JSON holds no raw control character, so two of those can stand in for the escapes of a
    # backslash and a quotation mark. Each quotation mark that is left starts or ends a string.
    masked = text.replace("\\\\", "\0").replace('\\"', "\1")
    pieces = masked.split('"')

    outside_strings = '"'.join(pieces[::2])
    outside_strings = _RARE_NUMBER.sub(_as_the_library_writes, outside_strings)
    outside_strings = _ZERO_FRACTION.sub("", outside_strings)
    pieces[::2] = outside_strings.split('"')

    masked = '"'.join(pieces)
    return masked.replace("\1", '\\"').replace("\0", "\\\\")


def _as_the_library_writes(number: re.Match[str]) -> str:
    return rfc8785.dumps(json.loads(number[0])).decode()


def _parse_integer(digits: str) -> int | float:
    """RFC 8785 writes the double 1e16 in plain digits, but refuses it back as an integer."""
    if len(digits) < 16 or abs(float(digits)) < 2**53:
        return int(digits)
    return float(digits)
