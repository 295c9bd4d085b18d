"""Finds the encoding of a text file. A code page is used only where it leaves no doubt."""

import codecs
import io
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

from rerand.faults import InputError
from rerand.intake.files.cells import Unusable
from rerand.text import fold

DOUBTFUL = (
    "Holds characters that are not UTF-8, and that code pages read differently. Save the file as "
    "CSV UTF-8, or name its code page with the encoding option, such as cp1252"
)
NOT_TEXT = "The file is not plain text in a known encoding. Save it as CSV UTF-8"

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257")
_RARER = ("cp1255", "cp1256", "cp874", "cp850", "cp852", "cp866", "mac-roman", "iso8859-2")
_EAST_ASIAN = ("cp932", "cp936", "cp949", "cp950")
_WORDS_COMPARED = 200
# With the error handler "surrogateescape", a byte that cannot be decoded becomes one of these.
_UNDECODED = re.compile("[\udc80-\udcff]")
_SAMPLE_BYTES = 2**18


@dataclass(frozen=True)
class Decoding:
    """How to decode a file: first all of it with the encoding `name`, then each cell."""

    name: str
    pages: tuple[str, ...] = ()
    """If the file is in a code page that nobody named, these are the pages that it may be."""

    def cell(self, text: str) -> str | Unusable:
        """Return the cell's text, if every code page that the file may be in reads it alike."""
        if text.isascii():
            return text
        readings = self._readings(text)
        if len(set(readings)) == 1 and not _UNDECODED.search(readings[0]):
            return readings[0]
        return Unusable(DOUBTFUL, _UNDECODED.sub("\ufffd", text))

    def _readings(self, text: str) -> list[str]:
        is_valid_utf8 = self.name == "utf-8" and not _UNDECODED.search(text)
        if not self.pages or is_valid_utf8:
            return [text]
        raw = text.encode(self.name, "surrogateescape")
        readings = [raw.decode(page, "replace") for page in self.pages]
        if self.name != "utf-8":
            return [reading for reading in readings if "\ufffd" not in reading]
        plausible = [reading for reading in readings if _is_plausible(reading)]
        if len(plausible) < 2:
            # If the text is in none of the pages, one of them may still be plausible by chance.
            return []
        return plausible


def find_decoding(data: bytes, named: str | None, words: Iterable[str]) -> Decoding:
    """`named` is the encoding option, and `words` are the design's names and levels."""
    if named:
        named = _codec_name(named)
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return Decoding(encoding)
    if b"\0" in data:
        return Decoding(named or _unmarked_utf16(data[:4096]))
    if _is_utf8(data):
        if named and data.isascii():
            return Decoding(named)
        # Text in a code page is next to never valid UTF-8, so a habitual option cannot garble it.
        return Decoding("utf-8")
    if named:
        return Decoding(named)
    return _guess_code_page(data, words)


def _guess_code_page(data: bytes, words: Iterable[str]) -> Decoding:
    """Prefer the code pages in which most of the design's accented words are found."""
    accented = sorted({fold(word) for word in words if not word.isascii()})[:_WORDS_COMPARED]
    scores = dict.fromkeys(("utf-8", *_WINDOWS, *_RARER, *_EAST_ASIAN), 0)
    if accented:
        for page in scores:
            text = fold(data[:_SAMPLE_BYTES].decode(page, "replace"))
            scores[page] = sum(word in text for word in accented)
    best_score = max(scores.values())
    best = [page for page, score in scores.items() if score == best_score]
    if best[0] == "utf-8":
        return Decoding("utf-8", _WINDOWS)
    windows_pages = [page for page in best if page in _WINDOWS]
    return Decoding(best[0], tuple(windows_pages or best))


def _codec_name(name: str) -> str:
    """Return Python's name for an encoding. Refuse the codecs that no text file is saved in."""
    unknown = InputError("The encoding option names no known text encoding")
    try:
        io.TextIOWrapper(io.BytesIO(), name)  # This refuses codecs such as base64.
        codec = codecs.lookup(name).name
    except (LookupError, ValueError):
        raise unknown from None
    if codec in ("idna", "punycode") or "escape" in codec:
        raise unknown
    return codec


def _is_utf8(data: bytes) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), _SAMPLE_BYTES):
            end = start + _SAMPLE_BYTES
            decoder.decode(data[start:end], final=end >= len(data))
    except UnicodeError:
        return False
    return True


def _unmarked_utf16(start: bytes) -> str:
    """In UTF-16, most Latin letters have a zero byte, which is always on the same side."""
    even_zeros = start[0::2].count(0)
    odd_zeros = start[1::2].count(0)
    fewer, more = sorted((even_zeros, odd_zeros))
    if more < len(start) / 8 or more < 10 * fewer:
        raise InputError(NOT_TEXT)
    return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"


def _is_plausible(text: str) -> bool:
    """No word changes its alphabet midway, as Zьrich would, or has a stray capital or sign."""
    for character in text:
        if not (character.isascii() or character.isalpha() or character in "\xa0–’"):
            return False
    for first, second in pairwise(text):
        if first.isalpha() and second.isalpha() and not (first + second).isascii():
            alphabets = {unicodedata.name(letter, "?").split()[0] for letter in (first, second)}
            if len(alphabets) > 1 or (first.islower() and second.isupper()):
                return False
    return True
