"""SAS, SPSS and Stata data sets, through ReadStat."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyreadstat

from rerand.faults import InputError
from rerand.intake.kinds import damaged

_READERS: dict[str, Any] = {
    "xpt": pyreadstat.read_xport,
    "sas7bdat": pyreadstat.read_sas7bdat,
    "sav": pyreadstat.read_sav,
    "dta": pyreadstat.read_dta,
}
_CARD = 80
"""A transport file is made of records of this length."""


def read_dataset(
    data: bytes, kind: str, encoding: str | None
) -> tuple[dict[str, Any], Iterator[list[Any]]]:
    """The names are row 0, so that each observation keeps the number that its program shows."""
    if kind == "xpt" and data.count(b"HEADER RECORD*******MEMB") > 1:
        raise InputError("The transport file holds several data sets. Export one at a time")
    try:
        columns, about = _READERS[kind](io.BytesIO(data), output_format="dict", encoding=encoding)
    except (UnicodeError, pyreadstat.ReadstatError) as error:
        if isinstance(error, UnicodeError) or "encoding" in str(error) or "charac" in str(error):
            raise InputError(
                "The file's text is not in the encoding that was expected. "
                "Name its code page with the encoding option, such as cp1252"
            ) from None
        raise
    count = len(next(iter(columns.values()), ()))
    if not _is_whole(data, kind, about, count):
        raise damaged(kind)
    for name, cells in columns.items():
        if about.readstat_variable_types[name] == "float":
            # Stata's usual type is single precision, where 70.1 is 70.09999847.
            cells = [_as_typed(cell) for cell in cells]
        cells = [None if cell != cell else cell for cell in cells]
        if labels := about.variable_value_labels.get(name):
            cells = [{"code": c, "label": labels[c]} if labels.get(c) else c for c in cells]
        columns[name] = cells
    origin = {"encoding": (encoding or about.file_encoding or "utf-8").lower()}
    titles = {name: title for name, title in about.column_names_to_labels.items() if title}

    def rows() -> Iterator[list[Any]]:
        yield [0, *columns]
        for number, cells in enumerate(zip(*columns.values(), strict=True), 1):
            if any(cell not in (None, "") for cell in cells):
                yield [number, *cells]

    return {"origin": origin, "titles": titles}, rows()


def _as_typed(cell: Any) -> Any:
    if not isinstance(cell, float) or cell.is_integer():
        return cell
    return float(str(np.float32(cell)))


def _is_whole(data: bytes, kind: str, about: Any, count: int) -> bool:
    """ReadStat gives the rows before a cut as if they were all."""
    if kind == "xpt":
        # It states no number of rows, but ends in a whole row and then spaces to fill the record.
        start = data.find(b"HEADER RECORD*******OBS") + _CARD
        end = start + count * sum(about.variable_storage_width.values())
        return len(data) % _CARD == 0 and not data[end:].strip(b" \0")
    if kind == "dta" and data.startswith(b"<"):
        return data.rstrip().endswith(b"</stata_dta>")
    if kind == "dta":
        # The value labels come last. Without them, codes could pass for other levels.
        return not about.variable_to_label or bool(about.value_labels)
    return True
