"""Opening a file as sheets, and choosing the one to read. A hidden one is read only if named."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

from rerand import limits
from rerand.faults import Fault, InputError
from rerand.intake.cells import Sheet
from rerand.intake.delimited import text_sheets
from rerand.intake.display import as_displayed
from rerand.intake.headers import Header, best_header, no_header_error
from rerand.intake.kinds import recognize
from rerand.intake.layout import Layout
from rerand.intake.native.sandbox import native_sheets
from rerand.intake.options import Upload
from rerand.stats.values.spellings import plain


def candidate_sheets(upload: Upload, words: Sequence[str] = ()) -> list[Sheet]:
    """The sheet that the sheet option names, or else all of them, hidden ones included."""
    if len(upload.data) > limits.UPLOAD_BYTES:
        raise InputError(f"The file is larger than the limit of {limits.UPLOAD_BYTES // 2**20} MiB")
    kind = recognize(upload.data)
    if kind == "csv":
        return text_sheets(upload, words)
    sheets = native_sheets(upload, kind)
    if upload.sheet and any(sheet.name for sheet in sheets):
        return _named(sheets, upload.sheet)
    return sheets


def open_sheets(upload: Upload, words: Sequence[str] = ()) -> list[Sheet]:
    """The sheet that the sheet option names, or else the visible ones."""
    sheets = candidate_sheets(upload, words)
    if upload.sheet:
        return sheets
    visible = [sheet for sheet in sheets if not sheet.is_hidden]
    hidden_tables = [sheet for sheet in sheets if sheet.is_hidden and _has_table(sheet)]
    if hidden_tables and not any(map(_has_table, visible)):
        raise _only_hidden("has a table", hidden_tables, visible)
    return visible


def choose_header(
    headers: list[Header], sheets: list[Sheet], layout: Layout, upload: Upload
) -> Header:
    """Of the best header in each sheet, the one to read, as it is shown and with its warnings."""
    allowed = [header for header in headers if upload.sheet or not header.sheet.is_hidden]
    unasked = [header for header in headers if not upload.sheet and header.sheet.is_hidden]
    fitting = [header for header in allowed if _fits(header, layout)]
    hidden_fitting = [header.sheet for header in unasked if _fits(header, layout)]
    visible = [sheet for sheet in sheets if not sheet.is_hidden]
    if len(fitting) > 1:
        raise InputError(
            f"More than one sheet fits the design: {_listed([h.sheet for h in fitting])}. "
            "Choose one with the sheet option"
        )
    if hidden_fitting and not fitting:
        raise _only_hidden("fits the design", hidden_fitting, visible)
    if not allowed:
        partly_fitting = [header.sheet for header in unasked]
        raise _only_hidden("has any of the design's columns", partly_fitting, visible)
    chosen = max(fitting or allowed, key=lambda header: len(header.found))
    columns = {
        place: column for column in layout.columns for place in chosen.places.get(column.name, ())
    }
    sheet = as_displayed(chosen.sheet, columns, use_formats=upload.labels != "codes")
    return replace(chosen, sheet=sheet, warnings=_warnings(chosen, hidden_fitting))


def _named(sheets: list[Sheet], name: str) -> list[Sheet]:
    exact = [sheet for sheet in sheets if sheet.name == name]
    close = [sheet for sheet in sheets if plain(sheet.name or "") == plain(name)]
    numbered = [sheet for place, sheet in enumerate(sheets, 1) if str(place) == name]
    if not (exact or close or numbered):
        raise InputError(f"The sheet option names no sheet. The workbook has {_listed(sheets)}")
    return exact or close or numbered


def _has_table(sheet: Sheet) -> bool:
    """A header and a row below it, each of more than one cell."""
    wide_rows = (cells for _, cells in sheet.lines() if len(cells) > 1)
    return len(list(islice(wide_rows, 2))) == 2


def _fits(header: Header, layout: Layout) -> bool:
    if not header.sheet.name or not header.fits(layout):
        return False
    return next(header.body(), None) is not None


def _only_hidden(quality: str, hidden: list[Sheet], visible: list[Sheet]) -> InputError:
    return InputError(
        f"Only a hidden sheet {quality}: {_listed(hidden)}. The workbook shows "
        f"{_listed(visible) or 'no sheet'}. Choose one with the sheet option"
    )


def _warnings(header: Header, hidden_fitting: list[Sheet]) -> tuple[Fault, ...]:
    sheet = header.sheet
    warnings = [Fault(message) for message in sheet.warnings]
    if sheet.is_hidden:
        warnings.append(Fault(f"The sheet {sheet.name!r} is hidden, but it was read"))
    if hidden_fitting:
        message = (
            f"The sheet {sheet.name!r} was read. A hidden sheet fits the design too, and was "
            f"left out: {_listed(hidden_fitting)}"
        )
        warnings.append(Fault(message))
    for name, places in [*header.places.items(), *header.boxes.items()]:
        if any(place in span for place in places for span in sheet.hidden_columns):
            message = "The column is hidden in the sheet, but it was read"
            warnings.append(Fault(message, column=name))
        messages = {sheet.column_warnings.get(place, "") for place in places}
        warnings += [Fault(message, column=name) for message in sorted(messages) if message]
    return tuple(warnings)


def _listed(sheets: Sequence[Sheet]) -> str:
    return ", ".join(repr(sheet.name) for sheet in sheets[:20])


def find_header(upload: Upload, layout: Layout) -> Header:
    sheets = candidate_sheets(upload, layout.words())
    headers: list[Header] = []
    for sheet in sheets:
        if best := best_header(sheet, layout, upload.header_row):
            headers.append(best)
            if sheet.is_text and len(best.found) == len(layout.columns):
                break
    if not headers:
        raise no_header_error(sheets, layout, upload)
    return choose_header(headers, sheets, layout, upload)
