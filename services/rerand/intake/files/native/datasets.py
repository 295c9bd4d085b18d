"""SAS, SPSS and Stata data sets, through ReadStat."""

import io
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyreadstat

from rerand.faults import InputError
from rerand.intake.files.kinds import damaged
from rerand.intake.files.native.variable_formats import Display, display_of

_READERS: dict[str, Any] = {
    "xpt": pyreadstat.read_xport,
    "sas7bdat": pyreadstat.read_sas7bdat,
    "sav": pyreadstat.read_sav,
    "por": pyreadstat.read_por,
    "dta": pyreadstat.read_dta,
}
_CARD = 80
"""A transport file is made of records of this length."""
_SAS_LOST_BITS = {"sas7bdat": 11, "xpt": 8}
"""How many of a number's bits add nothing to its precision."""
_STATA_8 = 113
"""The first byte of a file of that version."""
_WEIGHT_VARIABLE = slice(76, 80)
"""Where the header of an SPSS file names it, with 0 for none."""
_WEIGHTED = "The data set's cases are weighted, but each row was read as one subject"
_SAS_DAYS = range(10_958, 36_525)
"""From 1990 to 2059. SAS counts from 1960, in days or in seconds."""
_SECONDS_A_DAY = 86_400
_LIKE_DATES = (
    "The variable has a format that is not in the file, and its values are the size of SAS "
    "dates. They were read as numbers"
)


def read_dataset(
    data: bytes, kind: str, encoding: str | None
) -> tuple[dict[str, Any], Iterator[list[Any]]]:
    """Return the heading and the rows of the data set's one sheet."""
    columns, about = _read_columns(data, kind, encoding)
    row_count = len(next(iter(columns.values()), ()))
    if not _is_complete(data, kind, about, row_count):
        raise damaged(kind)

    formats = []
    exact_below = []
    column_warnings = []
    for place, name in enumerate(columns):
        display = Display()
        if about.readstat_variable_types[name] != "string":
            display = display_of(kind, about.original_variable_types[name])
        if not display.is_known and _are_like_dates(columns[name]):
            column_warnings.append((place, _LIKE_DATES))
        columns[name] = _cells(columns[name], about, name, display)
        if display.code:
            formats.append((place, [(1, display.code)]))
        limit = _exact_below(kind, about, name)
        if limit:
            exact_below.append((place, limit))

    is_weighted = kind == "sav" and any(data[_WEIGHT_VARIABLE])
    heading = {
        "origin": {"encoding": (encoding or about.file_encoding or "utf-8").lower()},
        "titles": {name: title for name, title in about.column_names_to_labels.items() if title},
        "formats": formats,
        "exact_below": exact_below,
        "column_warnings": column_warnings,
        "warnings": [_WEIGHTED] if is_weighted else [],
    }
    return heading, _rows(columns)


def _read_columns(data: bytes, kind: str, encoding: str | None) -> tuple[dict[str, list[Any]], Any]:
    """Return the stored values by variable, and what ReadStat knows about the variables."""
    if kind == "xpt" and data.count(b"HEADER RECORD*******MEMB") > 1:
        raise InputError("The transport file holds several data sets. Export one at a time")
    # A portable file has its own table of characters.
    options = {} if kind == "por" else {"encoding": encoding}
    try:
        columns, about = _READERS[kind](
            io.BytesIO(data),
            output_format="dict",
            disable_datetime_conversion=True,  # It knows only some of the formats.
            **options,
        )
    except (UnicodeError, pyreadstat.ReadstatError) as error:
        if isinstance(error, UnicodeError) or "encoding" in str(error) or "charac" in str(error):
            raise InputError(
                "The file's text is not in the encoding that was expected. "
                "Name its code page with the encoding option, such as cp1252"
            ) from None
        raise
    return columns, about


def _rows(columns: dict[str, list[Any]]) -> Iterator[list[Any]]:
    """The names are row 0, so that each observation keeps the number that its program shows."""
    yield [0, *columns]
    for number, cells in enumerate(zip(*columns.values(), strict=True), 1):
        if any(cell not in (None, "") for cell in cells):
            yield [number, *cells]


def _cells(stored: list[Any], about: Any, name: str, display: Display) -> list[Any]:
    """ReadStat gives each program's missing codes, such as Stata's .a, as NaN or None."""
    cells = [None if cell != cell else cell for cell in stored]
    if display.meaning != "number":
        return [None if cell is None else _not_a_number(cell, display) for cell in cells]
    if about.readstat_variable_types[name] == "float":
        # Stata's usual type is single precision, where 70.1 is 70.09999847.
        cells = [_as_typed(cell) for cell in cells]
    labels = about.variable_value_labels.get(name)
    if not labels:
        return cells
    labelled = {code: {"code": code, "label": label} for code, label in labels.items() if label}
    if 1 in labelled and 2 in labelled and 0 not in labelled and 0 not in cells:
        labelled[1]["counts_from_one"] = True
    return [labelled.get(cell, cell) for cell in cells]


def _not_a_number(stored: float, display: Display) -> dict[str, str]:
    if display.meaning == "percent":
        return {"kind": "percent", "text": f"{100 * stored:g}%"}
    return {"kind": "date variable", "text": f"{stored:.15g}"}


def _are_like_dates(stored: list[Any]) -> bool:
    numbers = [number for number in stored if number is not None and math.isfinite(number)]
    are_days = all(int(number) in _SAS_DAYS for number in numbers)
    are_seconds = all(int(number // _SECONDS_A_DAY) in _SAS_DAYS for number in numbers)
    return bool(numbers) and (are_days or are_seconds)


def _exact_below(kind: str, about: Any, name: str) -> int | None:
    """The size from which a variable rounds whole numbers, if it is less than a double."""
    stored_as = about.readstat_variable_types[name]
    if stored_as == "float":
        return 1 << 24
    length = int(about.variable_storage_width[name])
    if stored_as == "double" and kind in _SAS_LOST_BITS and 2 <= length < 8:
        return 1 << (8 * length - _SAS_LOST_BITS[kind])
    return None


def _as_typed(cell: Any) -> Any:
    if not isinstance(cell, float) or cell.is_integer():
        return cell
    return float(str(np.float32(cell)))


def _is_complete(data: bytes, kind: str, about: Any, count: int) -> bool:
    """ReadStat gives the rows before a cut as if they were all."""
    if kind == "xpt":
        # It states no number of rows, but ends in a whole row and then spaces to fill the record.
        start = data.find(b"HEADER RECORD*******OBS") + _CARD
        end = start + count * sum(about.variable_storage_width.values())
        return len(data) % _CARD == 0 and not data[end:].strip(b" \0")
    if kind == "por":
        return data.rstrip(b"\r\n\x1a ").endswith(b"Z")  # its mark for the end
    if kind == "dta" and data.startswith(b"<"):
        return data.rstrip().endswith(b"</stata_dta>")
    if kind == "dta" and data[0] >= _STATA_8:
        return _stata_end(data) == len(data)
    return True


def _stata_end(data: bytes) -> int:
    """Where a file of Stata 8 to 12 says that it ends.

    Its value labels come last, and without them codes could pass for other levels.
    """

    def integer(start: int, size: int) -> int:
        return int.from_bytes(data[start : start + size], "big" if data[1] == 1 else "little")

    variables = integer(4, 2)
    rows = integer(6, 4)
    format_size = 12 if data[0] == _STATA_8 else 49
    sizes = {251: 1, 252: 2, 253: 4, 254: 4, 255: 8}  # any other type is text of that length
    width = sum(sizes.get(kind, kind) for kind in data[109 : 109 + variables])
    # For each variable: its type, name, sort order, format, value labels' name and label.
    end = 109 + variables * (1 + 33 + 2 + format_size + 33 + 81) + 2
    while integer(end, 1):  # notes
        end += 5 + integer(end + 1, 4)
    end += 5 + rows * width
    while end < len(data):
        end += 40 + integer(end, 4)
    return end
