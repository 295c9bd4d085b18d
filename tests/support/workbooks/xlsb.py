"""No library for Python writes xlsb, so this writes the few records that a table needs.

Their numbers and layouts are those of Microsoft's specification MS-XLSB. A formula is saved with
its result alone, as a constant.
"""

import struct

from tests.support.workbooks.archives import packed
from tests.support.workbooks.cells import STATES, Formula, Shown

_SCHEMAS = "http://schemas.openxmlformats.org"
_FIRST_OWN_FORMAT = 164
_TYPES = (
    f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
    '<Default Extension="bin" ContentType="application/vnd.ms-excel.sheet.binary.macroEnabled.main"/>'  # noqa: E501
    '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'  # noqa: E501
    "</Types>"
)


def write(tabs, calculated):
    cells = [cell for tab in tabs.values() for _, _, cell in tab.cells()]
    codes = sorted({cell.code for cell in cells if isinstance(cell, Shown)})
    sheets = {
        f"worksheets/sheet{place}.bin": _sheet(tab, codes)
        for place, tab in enumerate(tabs.values(), 1)
    }
    links = [*(("worksheet", name) for name in sheets), ("styles", "styles.bin")]
    parts = {
        "[Content_Types].xml": _TYPES,
        "_rels/.rels": _links([("officeDocument", "xl/workbook.bin")]),
        "xl/_rels/workbook.bin.rels": _links(links),
        "xl/workbook.bin": _book(tabs, calculated),
        "xl/styles.bin": _styles(codes),
    }
    return packed(parts | {f"xl/{name}": part for name, part in sheets.items()})


def _links(links):
    items = "".join(
        f'<Relationship Id="rId{key}" Target="{target}" '
        f'Type="{_SCHEMAS}/officeDocument/2006/relationships/{kind}"/>'
        for key, (kind, target) in enumerate(links, 1)
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{items}</Relationships>'


def _book(tabs, calculated):
    sheets = [
        _record(156, struct.pack("<II", STATES.index(tab.state), key), _text(f"rId{key}"), _text(n))
        for key, (n, tab) in enumerate(tabs.items(), 1)
    ]
    calculate_on_opening = int(not calculated)
    settings = struct.pack("<IIIdIH", 191029, 1, 100, 0.001, 1, 0x6A | calculate_on_opening)
    return _group(131, [_group(143, sheets), _record(157, settings)])


def _styles(codes):
    numbered = list(enumerate(codes, _FIRST_OWN_FORMAT))
    formats = [_record(44, struct.pack("<H", key), _text(code)) for key, code in numbered]
    keys = [0, *(key for key, _ in numbered)]
    styles = [_record(47, struct.pack("<HH10xH", 0, key, 1)) for key in keys]
    return _group(278, [_counted_group(615, formats), _counted_group(617, styles)])


def _sheet(tab, codes):
    width = max(map(len, tab.rows), default=1)
    size = _record(148, struct.pack("<IIII", 0, max(len(tab.rows) - 1, 0), 0, width - 1))
    columns = [_record(60, struct.pack("<IIIIH", c, c, 2048, 0, 1)) for c in tab.hidden_columns]
    records = []
    for row, cells in enumerate(tab.rows):
        flags = 0x10 if row in tab.hidden_rows else 0
        records.append(_record(0, struct.pack("<IIHBBBI", row, 0, 300, 0, flags, 0, 0)))
        records += [_cell(column, cell, codes) for column, cell in enumerate(cells)]
    return _group(129, [size, _group(390, columns) if columns else b"", _group(145, records)])


def _cell(column, cell, codes):
    style = 1 + codes.index(cell.code) if isinstance(cell, Shown) else 0
    start = struct.pack("<II", column, style)
    if cell is None:
        return b""
    if isinstance(cell, str):
        return _record(6, start, _text(cell))
    if isinstance(cell, bool):
        return _record(4, start, bytes([cell]))
    if isinstance(cell, Formula):
        result = cell.result or 0
        return _record(9, start, struct.pack("<dHIBdI", result, 0, 9, 0x1F, result, 0))
    return _record(5, start, struct.pack("<d", cell.number if isinstance(cell, Shown) else cell))


def _group(begin, records, body=b""):
    """The record that ends a group has the next number."""
    return b"".join([_record(begin, body), *records, _record(begin + 1)])


def _counted_group(begin, records):
    return _group(begin, records, struct.pack("<I", len(records)))


def _record(kind, *fields):
    body = b"".join(fields)
    return _variable_integer(kind) + _variable_integer(len(body)) + body


def _variable_integer(number):
    if number < 0x80:
        return bytes([number])
    return bytes([number & 0x7F | 0x80]) + _variable_integer(number >> 7)


def _text(text):
    encoded = text.encode("utf-16-le")
    return struct.pack("<I", len(encoded) // 2) + encoded
