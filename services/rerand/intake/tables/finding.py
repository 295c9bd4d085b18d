"""Chooses the sheet and the header to read. A hidden sheet is read only if it is named."""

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


def find_header(upload: Upload, layout: TableLayout) -> TableHeader:
    """Open the file, and return the header of the table that best fits the design."""
    sheets = candidate_sheets(upload, layout.words())
    headers: list[TableHeader] = []
    for sheet in sheets:
        header = best_header(sheet, layout, upload.header_row)
        if header is None:
            continue
        headers.append(header)
        if sheet.is_text and len(header.found) == len(layout.columns):
            break  # No other delimiter could do better.
    if not headers:
        raise no_header_error(sheets, layout, upload)
    return _choose_header(headers, sheets, layout, upload)


def _choose_header(
    headers: list[TableHeader], sheets: list[FileSheet], layout: TableLayout, upload: Upload
) -> TableHeader:
    """Choose among the best headers of the sheets, and add the chosen one's warnings."""
    allowed = [header for header in headers if upload.sheet or not header.sheet.is_hidden]
    hidden = [header for header in headers if not upload.sheet and header.sheet.is_hidden]
    fitting = [header for header in allowed if _fits(header, layout)]
    hidden_fitting = [header.sheet for header in hidden if _fits(header, layout)]
    visible = [sheet for sheet in sheets if not sheet.is_hidden]
    if len(fitting) > 1:
        names = listed_sheets([header.sheet for header in fitting])
        raise InputError(
            f"More than one sheet fits the design: {names}. Choose one with the sheet option"
        )
    if hidden_fitting and not fitting:
        raise only_hidden_error("fits the design", hidden_fitting, visible)
    if not allowed:
        partly_fitting = [header.sheet for header in hidden]
        raise only_hidden_error("has any of the design's columns", partly_fitting, visible)

    chosen = max(fitting or allowed, key=lambda header: len(header.found))
    columns_by_place = {}
    for column in layout.columns:
        for place in chosen.places.get(column.name, ()):
            columns_by_place[place] = column
    sheet = as_displayed(chosen.sheet, columns_by_place, use_formats=upload.labels != "codes")
    return replace(chosen, sheet=sheet, warnings=_warnings(chosen, hidden_fitting))


def _fits(header: TableHeader, layout: TableLayout) -> bool:
    """Return whether this is a workbook's sheet that has the design's columns and some rows."""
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
        if any(map(sheet.hides_column, places)):
            message = "The column is hidden in the sheet, but it was read"
            warnings.append(Fault(message, column=name))
        messages = {sheet.column_warnings.get(place, "") for place in places}
        warnings += [Fault(message, column=name) for message in sorted(messages) if message]
    return tuple(warnings)
