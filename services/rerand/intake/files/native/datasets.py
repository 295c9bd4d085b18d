"""SAS, SPSS and Stata data sets, through ReadStat."""

import io
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyreadstat

from rerand.faults import InputError
from rerand.intake.files.kinds import damaged
from rerand.intake.files.native.stata import STATA_8, stated_length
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
_DOUBLE_BYTES = 8
_SINGLE_PRECISION_BITS = 24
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
    columns, metadata = _read_columns(data, kind, encoding)
    first_column = next(iter(columns.values()), ())
    row_count = len(first_column)
    if not _is_complete(data, kind, metadata, row_count):
        raise damaged(kind)

    formats = []
    exact_below = []
    column_warnings = []
    for place, name in enumerate(columns):
        display = Display()
        if metadata.readstat_variable_types[name] != "string":
            display = display_of(kind, metadata.original_variable_types[name])
        if not display.is_known and _are_like_dates(columns[name]):
            column_warnings.append((place, _LIKE_DATES))
        columns[name] = _cells(columns[name], metadata, name, display)
        if display.code:
            formats.append((place, [(1, display.code)]))
        limit = _exact_below(kind, metadata, name)
        if limit:
            exact_below.append((place, limit))

    is_weighted = kind == "sav" and any(data[_WEIGHT_VARIABLE])
    used_encoding = encoding or metadata.file_encoding or "utf-8"
    titles = {name: title for name, title in metadata.column_names_to_labels.items() if title}
    heading = {
        "origin": {"encoding": used_encoding.lower()},
        "titles": titles,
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
        columns, metadata = _READERS[kind](
            io.BytesIO(data),
            output_format="dict",
            disable_datetime_conversion=True,  # It knows only some of the formats.
            **options,
        )
    except (UnicodeError, pyreadstat.ReadstatError) as error:
        mentions_text = "encoding" in str(error) or "charac" in str(error)
        if isinstance(error, UnicodeError) or mentions_text:
            raise InputError(
                "The file's text is not in the encoding that was expected. "
                "Name its code page with the encoding option, such as cp1252"
            ) from None
        raise
    return columns, metadata


def _rows(columns: dict[str, list[Any]]) -> Iterator[list[Any]]:
    """The names are row 0, so that each observation keeps the number that its program shows."""
    yield [0, *columns]
    for number, cells in enumerate(zip(*columns.values(), strict=True), 1):
        if any(cell not in (None, "") for cell in cells):
            yield [number, *cells]


def _cells(stored: list[Any], metadata: Any, name: str, display: Display) -> list[Any]:
    """ReadStat gives each program's missing codes, such as Stata's .a, as NaN or None."""
    cells = [None if cell != cell else cell for cell in stored]  # only NaN differs from itself
    if display.meaning != "number":
        return [None if cell is None else _not_a_number(cell, display) for cell in cells]
    if metadata.readstat_variable_types[name] == "float":
        # Stata's usual type is single precision, where 70.1 is 70.09999847.
        cells = [_as_typed(cell) for cell in cells]
    labels = metadata.variable_value_labels.get(name)
    if not labels:
        return cells
    return _with_labels(cells, labels)


def _with_labels(cells: list[Any], labels: dict[Any, str]) -> list[Any]:
    """Each cell that has a value label becomes the fields of a `Labelled`."""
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


def _exact_below(kind: str, metadata: Any, name: str) -> int | None:
    """The size from which a variable rounds whole numbers, if it is less than a double."""
    stored_as = metadata.readstat_variable_types[name]
    if stored_as == "float":
        return 1 << _SINGLE_PRECISION_BITS
    length = int(metadata.variable_storage_width[name])
    is_shortened = stored_as == "double" and 2 <= length < _DOUBLE_BYTES
    if is_shortened and kind in _SAS_LOST_BITS:
        exact_bits = 8 * length - _SAS_LOST_BITS[kind]
        return 1 << exact_bits
    return None


def _as_typed(cell: Any) -> Any:
    """The shortest decimal number that single precision stores as this one."""
    if not isinstance(cell, float) or cell.is_integer():
        return cell
    return float(str(np.float32(cell)))


def _is_complete(data: bytes, kind: str, metadata: Any, row_count: int) -> bool:
    """ReadStat gives the rows before a cut as if they were all."""
    if kind == "xpt":
        # It states no number of rows, but ends in a whole row and then spaces to fill the record.
        start = data.find(b"HEADER RECORD*******OBS") + _CARD
        row_bytes = sum(metadata.variable_storage_width.values())
        filling = data[start + row_count * row_bytes :]
        return len(data) % _CARD == 0 and not filling.strip(b" \0")
    if kind == "por":
        return data.rstrip(b"\r\n\x1a ").endswith(b"Z")  # its mark for the end
    if kind == "dta" and data.startswith(b"<"):
        return data.rstrip().endswith(b"</stata_dta>")
    if kind == "dta" and data[0] >= STATA_8:
        # Its value labels come last, and without them codes could pass for other levels.
        return stated_length(data) == len(data)
    return True
