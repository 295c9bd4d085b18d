"""Recognizes a file's format by its bytes. The file's name is never trusted."""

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
# Before Stata 13, a file starts with the release, the byte order, and a constant.
_OLD_STATA = re.compile(rb"[\x66-\x73][\x01\x02]\x01")
# In an SPSS portable file, the tag follows a title and a table of characters, in lines of 80.
_PORTABLE_TAG = b"SPSSPORT"
_PORTABLE_TAG_START = 456
_UNSUPPORTED = {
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
    """Return the format's usual extension, with csv for any delimited text."""
    if not data:
        raise InputError("The file is empty")
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _recognize_archive(data)
    if data[8:17] == b"ENCRYPTED":  # This is how SPSS marks a file that has a password.
        raise InputError(ENCRYPTED)
    for signature, kind in _SIGNATURES.items():
        if data.startswith(signature):
            if kind == "xls":
                _require_workbook(data)
            return kind
    if _OLD_STATA.match(data):
        return "dta"
    start = data[:512]
    without_line_ends = start.translate(None, b"\r\n")
    if without_line_ends.startswith(_PORTABLE_TAG, _PORTABLE_TAG_START):
        return "por"
    for pattern, description in _UNSUPPORTED.items():
        if re.match(pattern, start):
            raise _wrong_type(description)
    return "csv"


def damaged(kind: str) -> InputError:
    return InputError(
        f"The {kind} file is damaged, cut short or too large to open. Save it again, or as CSV"
    )


def _require_workbook(data: bytes) -> None:
    """Word documents and encrypted workbooks come in the same container as xls does."""
    if _has_stream(data, "EncryptedPackage"):
        raise InputError(ENCRYPTED)
    if _has_stream(data, "WordDocument") and not _has_stream(data, "Workbook"):
        raise _wrong_type("a word processor's document")


def _has_stream(data: bytes, name: str) -> bool:
    return name.encode("utf-16-le") in data


def _wrong_type(what: str) -> InputError:
    return InputError(
        f"The file is {what}. Send a table: CSV or other delimited text, "
        "Excel, OpenDocument, SAS, SPSS or Stata"
    )


def _recognize_archive(data: bytes) -> str:
    too_much = InputError(
        f"The workbook unpacks to more than {UNPACKED_BYTES // 2**20} MiB or {ARCHIVE_MEMBERS:,} "
        "parts. Save the one sheet that is needed, as CSV"
    )
    # The members' headers are counted first, since listing a million would itself take long.
    if data.count(b"PK\x01\x02") > ARCHIVE_MEMBERS:
        raise too_much
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError, OverflowError):
        raise damaged("workbook") from None
    names = {member.filename.replace("\\", "/").lower() for member in members}
    has_encrypted_member = any(member.flag_bits & 1 for member in members)
    if has_encrypted_member or "encrypted-package" in names:
        raise InputError(ENCRYPTED)
    if sum(member.file_size for member in members) > UNPACKED_BYTES:
        raise too_much
    if "xl/workbook.xml" in names:
        return "xlsx"
    if "xl/workbook.bin" in names:
        return "xlsb"
    if "content.xml" in names and b"opendocument.text" not in data[:200]:
        return "ods"
    if names & {"word/document.xml", "content.xml"}:
        raise _wrong_type("a word processor's document")
    raise _wrong_type("a ZIP archive, and not a workbook")
