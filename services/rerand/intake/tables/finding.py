"""Opening a file as sheets, and choosing the one to read. A hidden one is read only if named."""

from dataclasses import replace

from rerand.faults import Fault, InputError
from rerand.intake.files.cells import FileSheet
from rerand.intake.files.opening import (
    candidate_sheets,
    listed_sheets,
    only_hidden_error,
)
from rerand.intake.layout import TableLayout
from rerand.intake.options import Upload
from rerand.intake.tables.display import as_displayed
from rerand.intake.tables.headers import TableHeader, best_header, no_header_error


def choose_header(
    headers: list[TableHeader], sheets: list[FileSheet], layout: TableLayout, upload: Upload
) -> TableHeader:
    """Of the best header in each sheet, the one to read, as it is shown and with its warnings."""
    allowed = [header for header in headers if upload.sheet or not header.sheet.is_hidden]
    unasked = [header for header in headers if not upload.sheet and header.sheet.is_hidden]
    fitting = [header for header in allowed if _fits(header, layout)]
    hidden_fitting = [header.sheet for header in unasked if _fits(header, layout)]
    visible = [sheet for sheet in sheets if not sheet.is_hidden]
    if len(fitting) > 1:
        raise InputError(
            f"More than one sheet fits the design: {listed_sheets([h.sheet for h in fitting])}. "
            "Choose one with the sheet option"
        )
    if hidden_fitting and not fitting:
        raise only_hidden_error("fits the design", hidden_fitting, visible)
    if not allowed:
        partly_fitting = [header.sheet for header in unasked]
        raise only_hidden_error("has any of the design's columns", partly_fitting, visible)
    chosen = max(fitting or allowed, key=lambda header: len(header.found))
    columns = {
        place: column for column in layout.columns for place in chosen.places.get(column.name, ())
    }
    sheet = as_displayed(chosen.sheet, columns, use_formats=upload.labels != "codes")
    return replace(chosen, sheet=sheet, warnings=_warnings(chosen, hidden_fitting))


def _fits(header: TableHeader, layout: TableLayout) -> bool:
    if not header.sheet.name or not header.fits(layout):
        return False
    return next(header.body(), None) is not None


def _warnings(header: TableHeader, hidden_fitting: list[FileSheet]) -> tuple[Fault, ...]:
    sheet = header.sheet
    warnings = [Fault(message) for message in sheet.warnings]
    if sheet.is_hidden:
        warnings.append(Fault(f"The sheet {sheet.name!r} is hidden, but it was read"))
    if hidden_fitting:
        message = (
            f"The sheet {sheet.name!r} was read. A hidden sheet fits the design too, and was "
            f"left out: {listed_sheets(hidden_fitting)}"
        )
        warnings.append(Fault(message))
    for name, places in [*header.places.items(), *header.boxes.items()]:
        if any(place in span for place in places for span in sheet.hidden_columns):
            message = "The column is hidden in the sheet, but it was read"
            warnings.append(Fault(message, column=name))
        messages = {sheet.column_warnings.get(place, "") for place in places}
        warnings += [Fault(message, column=name) for message in sorted(messages) if message]
    return tuple(warnings)


def find_header(upload: Upload, layout: TableLayout) -> TableHeader:
    sheets = candidate_sheets(upload, layout.words())
    headers: list[TableHeader] = []
    for sheet in sheets:
        if best := best_header(sheet, layout, upload.header_row):
            headers.append(best)
            if sheet.is_text and len(best.found) == len(layout.columns):
                break
    if not headers:
        raise no_header_error(sheets, layout, upload)
    return choose_header(headers, sheets, layout, upload)
