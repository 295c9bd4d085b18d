"""By odfpy. A number that is given no text has a style, and the bare number as its text."""

import re

from odf import number, opendocument, style, table, text

from tests.support.workbooks.archives import edited, saved
from tests.support.workbooks.cells import Formula, Shown


def write(tabs, calculated):
    book = opendocument.OpenDocumentSpreadsheet()
    hidden = style.Style(name="hidden", family="table")
    hidden.addElement(style.TableProperties(display="false"))
    book.automaticstyles.addElement(hidden)
    styles = {}
    for name, tab in tabs.items():
        for _, _, cell in tab.cells():
            if isinstance(cell, Shown) and cell.text is None and cell.code not in styles:
                styles[cell.code] = _add_style(book, f"style{len(styles)}", cell.code)
        book.spreadsheet.addElement(_sheet(name, tab, styles))
    if calculated:
        return edited(saved(book), "meta.xml", "ODFPY", "LibreOffice")
    return saved(book)


def _add_style(book, name, code):
    fixed = re.fullmatch(r'(?:"(.*)")?(0+)(?:\.(0+))?(%?)', code)
    if fixed:
        prefix, digits, decimals, percent = fixed.groups("")
        made = (number.PercentageStyle if percent else number.NumberStyle)(name=f"{name}-number")
        made.addElement(number.Text(text=prefix))
        made.addElement(number.Number(minintegerdigits=len(digits), decimalplaces=len(decimals)))
        made.addElement(number.Text(text=percent))
    else:
        made = number.DateStyle(name=f"{name}-number")
        made.addElement(number.Year())
    book.styles.addElement(made)
    for_cells = style.Style(name=name, family="table-cell", datastylename=f"{name}-number")
    book.automaticstyles.addElement(for_cells)
    return name


def _sheet(name, tab, styles):
    sheet = table.Table(name=name)
    if tab.state != "visible":
        sheet.setAttribute("stylename", "hidden")
    for column in range(max(tab.hidden_columns, default=-1) + 1):
        visibility = "collapse" if column in tab.hidden_columns else "visible"
        sheet.addElement(table.TableColumn(visibility=visibility))
    for row, cells in enumerate(tab.rows):
        line = table.TableRow(visibility="filter") if row in tab.hidden_rows else table.TableRow()
        sheet.addElement(line)
        for cell in cells or [None]:
            line.addElement(_cell(cell, styles))
    return sheet


def _cell(cell, styles):
    if cell is None:
        return table.TableCell()
    shown, attributes = _text_and_attributes(cell, styles)
    made = table.TableCell(**attributes)
    if shown is not None:
        made.addElement(text.P(text=str(shown)))
    return made


def _text_and_attributes(cell, styles):
    """A pair is taken as it is."""
    if isinstance(cell, tuple):
        return cell
    if isinstance(cell, bool):
        return cell, {"valuetype": "boolean", "booleanvalue": str(cell).lower()}
    if isinstance(cell, str):
        return cell, {"valuetype": "string"}
    if isinstance(cell, Formula):
        formula = {"formula": "of:=" + re.sub("[A-Z]+[0-9]+", r"[.\g<0>]", cell.text)}
        return cell.result, formula if cell.result is None else formula | _number(cell.result)
    if not isinstance(cell, Shown):
        return cell, _number(cell)
    if cell.text is None:
        return cell.number, _number(cell.number) | {"stylename": styles[cell.code]}
    return cell.text, _number(cell.number)


def _number(value):
    return {"valuetype": "float", "value": value}
