"""What kind of file some bytes are. Its name is never trusted."""

import io
import re
import zipfile

from rerand.faults import InputError

WORKBOOKS = ("xlsx", "xlsb", "xls", "ods")
UNPACKED_BYTES = 256 * 2**20
ARCHIVE_MEMBERS = 5_000
ENCRYPTED = "The file is encrypted. Save a copy without a password, and send that"

_SAS = bytes.fromhex("000000000000000000000000c2ea8160b31411cfbd92080009c7318c181f1011")
_SIGNATURES = {
    b"\xd0\xcf\x11\xe0": "xls",
    b"HEADER RECORD*******LIB": "xpt",
    _SAS: "sas7bdat",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"<stata_dta>": "dta",
}
# Before Stata 13: the release, the byte order, and a constant.
_OLD_STATA = re.compile(rb"[\x66-\x73][\x01\x02]\x01")
# After a title and a table of characters, in lines of 80.
_PORTABLE_TAG = b"SPSSPORT"
_PORTABLE_TAG_START = 456
_OTHERS = {
    rb"%PDF-": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": "a picture",
    rb"\x1f\x8b|BZh[1-9]1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": "a compressed archive",
    rb"\{\\rtf": "a word processor's document",
    rb"SQLite format 3": "a database",
    rb"PAR1[^\w\s,;]|ARROW1\0": "a Parquet or Arrow file",
    rb"RD[XA][23]\n": "an R workspace",
    rb"\*\*COMPRESSED\*\*": "a SAS CPORT file, which only SAS can open",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "a web page or XML",
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"': "JSON, which the API takes as application/json",
}


def recognize(data: bytes) -> str:
    """The format's usual extension, with csv for any delimited text."""
    if not data:
        raise InputError("The file is empty")
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _archive(data)
    kind = next((kind for start, kind in _SIGNATURES.items() if data.startswith(start)), None)
    if data[8:17] == b"ENCRYPTED" or (kind == "xls" and _stream("EncryptedPackage") in data):
        raise InputError(ENCRYPTED)
    if kind == "xls" and _stream("WordDocument") in data and _stream("Workbook") not in data:
        raise _wrong_type("a word processor's document")
    if kind or _OLD_STATA.match(data):
        return kind or "dta"
    if data[:512].translate(None, b"\r\n").startswith(_PORTABLE_TAG, _PORTABLE_TAG_START):
        return "por"
    for pattern, what in _OTHERS.items():
        if re.match(pattern, data[:512]):
            raise _wrong_type(what)
    return "csv"


def damaged(kind: str) -> InputError:
    return InputError(
        f"The {kind} file is damaged, cut short or too large to open. Save it again, or as CSV"
    )


def _stream(name: str) -> bytes:
    return name.encode("utf-16-le")


def _wrong_type(what: str) -> InputError:
    return InputError(
        f"The file is {what}. Send a table: CSV or other delimited text, "
        "Excel, OpenDocument, SAS, SPSS or Stata"
    )


def _archive(data: bytes) -> str:
    too_much = InputError(
        f"The workbook unpacks to more than {UNPACKED_BYTES // 2**20} MiB or {ARCHIVE_MEMBERS:,} "
        "parts. Save the one sheet that is needed, as CSV"
    )
    # Counted first, since listing a million members would itself take long.
    if data.count(b"PK\x01\x02") > ARCHIVE_MEMBERS:
        raise too_much
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError, OverflowError):
        raise damaged("workbook") from None
    names = {member.filename.replace("\\", "/").lower() for member in members}
    if any(member.flag_bits & 1 for member in members) or "encrypted-package" in names:
        raise InputError(ENCRYPTED)
    if sum(member.file_size for member in members) > UNPACKED_BYTES:
        raise too_much
    for name, kind in (("xl/workbook.xml", "xlsx"), ("xl/workbook.bin", "xlsb")):
        if name in names:
            return kind
    if "content.xml" in names and b"opendocument.text" not in data[:200]:
        return "ods"
    if names & {"word/document.xml", "content.xml"}:
        raise _wrong_type("a word processor's document")
    raise _wrong_type("a ZIP archive, and not a workbook")
