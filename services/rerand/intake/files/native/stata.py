"""The length that a file of Stata 8 to 12 should have, by the counts and sizes that it states."""

from typing import Literal

STATA_8 = 113
"""The first byte of a file of that version."""

# The header.
_BYTE_ORDER_AT = 1
_VARIABLE_COUNT_AT = 4
_ROW_COUNT_AT = 6
_HEADER_BYTES = 109

# What describes each variable.
_TYPE_BYTES = 1
_NAME_BYTES = 33
_SORT_ORDER_BYTES = 2
_FORMAT_BYTES = 49
_STATA_8_FORMAT_BYTES = 12
_LABEL_BYTES = 81

_BYTES_BY_TYPE = {251: 1, 252: 2, 253: 4, 254: 4, 255: 8}
"""Any other type is text of that length."""
_NOTE_HEADER_BYTES = 5
"""One for its type, and four for its length. A type of 0 ends the notes."""
_VALUE_LABELS_HEADER_BYTES = 40
"""The first four give the length of the table that follows."""


def stated_length(data: bytes) -> int:
    """After the header come the variables' descriptions, notes, the rows, and value labels."""
    variable_count = _integer(data, _VARIABLE_COUNT_AT, size=2)
    row_count = _integer(data, _ROW_COUNT_AT, size=4)
    types = data[_HEADER_BYTES : _HEADER_BYTES + variable_count]
    row_bytes = sum(_BYTES_BY_TYPE.get(code, code) for code in types)

    end = _HEADER_BYTES + variable_count * _description_bytes(version=data[0])
    end += _SORT_ORDER_BYTES  # the sort order has one more entry than there are variables
    while _integer(data, end, size=1):
        end += _NOTE_HEADER_BYTES + _integer(data, end + 1, size=4)
    end += _NOTE_HEADER_BYTES
    end += row_count * row_bytes
    while end < len(data):
        end += _VALUE_LABELS_HEADER_BYTES + _integer(data, end, size=4)
    return end


def _description_bytes(version: int) -> int:
    """A variable has two names: its own, and that of its value labels."""
    format_bytes = _STATA_8_FORMAT_BYTES if version == STATA_8 else _FORMAT_BYTES
    return _TYPE_BYTES + 2 * _NAME_BYTES + _SORT_ORDER_BYTES + format_bytes + _LABEL_BYTES


def _integer(data: bytes, start: int, size: int) -> int:
    order: Literal["big", "little"] = "big" if data[_BYTE_ORDER_AT] == 1 else "little"
    return int.from_bytes(data[start : start + size], order)
