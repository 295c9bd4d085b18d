"""Opening a file as sheets. A hidden sheet is read only if the sheet option names it."""

from collections.abc import Sequence
from itertools import islice

from rerand import limits
from rerand.faults import InputError
from rerand.intake.files.cells import FileSheet
from rerand.intake.files.delimited import text_sheets
from rerand.intake.files.kinds import recognize
from rerand.intake.files.native.sandbox import native_sheets
from rerand.intake.options import Upload
from rerand.stats.values.spellings import plain


def candidate_sheets(upload: Upload, words: Sequence[str] = ()) -> list[FileSheet]:
    """Return the sheet that the sheet option names, or else all of them, hidden ones included.

    `words` are the design's names and levels, which help to find a text file's code page.
    """
    if len(upload.data) > limits.UPLOAD_BYTES:
        raise InputError(f"The file is larger than the limit of {limits.UPLOAD_BYTES // 2**20} MiB")
    kind = recognize(upload.data)
    if kind == "csv":
        return text_sheets(upload, words)
    sheets = native_sheets(upload, kind)
    if upload.sheet and any(sheet.name for sheet in sheets):
        return _named(sheets, upload.sheet)
    return sheets


def open_sheets(upload: Upload, words: Sequence[str] = ()) -> list[FileSheet]:
    """Return the sheet that the sheet option names, or else the visible ones."""
    sheets = candidate_sheets(upload, words)
    if upload.sheet:
        return sheets
    visible = [sheet for sheet in sheets if not sheet.is_hidden]
    hidden_tables = [sheet for sheet in sheets if sheet.is_hidden and _has_table(sheet)]
    if hidden_tables and not any(map(_has_table, visible)):
        raise only_hidden_error("has a table", hidden_tables, visible)
    return visible


def _named(sheets: list[FileSheet], name: str) -> list[FileSheet]:
    """Find a sheet by its exact name, by its name in any case, or by its number."""
    exact = [sheet for sheet in sheets if sheet.name == name]
    close = [sheet for sheet in sheets if plain(sheet.name or "") == plain(name)]
    numbered = [sheet for place, sheet in enumerate(sheets, 1) if str(place) == name]
    if not (exact or close or numbered):
        raise InputError(
            f"The sheet option names no sheet. The workbook has {listed_sheets(sheets)}"
        )
    return exact or close or numbered


def _has_table(sheet: FileSheet) -> bool:
    """A table has a header and a row below it, each of more than one cell."""
    wide_rows = (cells for _, cells in sheet.lines() if len(cells) > 1)
    return len(list(islice(wide_rows, 2))) == 2


def only_hidden_error(
    quality: str, hidden: list[FileSheet], visible: list[FileSheet]
) -> InputError:
    return InputError(
        f"Only a hidden sheet {quality}: {listed_sheets(hidden)}. The workbook shows "
        f"{listed_sheets(visible) or 'no sheet'}. Choose one with the sheet option"
    )


def listed_sheets(sheets: Sequence[FileSheet]) -> str:
    return ", ".join(repr(sheet.name) for sheet in sheets[:20])
