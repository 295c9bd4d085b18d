"""Which encoding a text file is in. A code page is used only where it leaves no doubt."""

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

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257")
_RARER = ("cp1255", "cp1256", "cp874", "cp850", "cp852", "cp866", "mac-roman", "iso8859-2")
_EAST_ASIAN = ("cp932", "cp936", "cp949", "cp950")
_UNDECODED = re.compile("[\udc80-\udcff]")
_SAMPLE = 2**18


@dataclass(frozen=True)
class Decoding:
    name: str
    pages: tuple[str, ...] = ()
    """If the file is in a code page that nobody named: those that it may be."""

    def cell(self, text: str) -> str | Unusable:
        if text.isascii():
            return text
        raw = text.encode(self.name, "surrogateescape") if self.pages else b""
        readings = [raw.decode(page, "replace") for page in self.pages]
        if not self.pages or (self.name == "utf-8" and not _UNDECODED.search(text)):
            readings = [text]
        elif self.name == "utf-8":
            # One page alone may be left by chance, if the text is in none of them.
            readings = list(filter(_is_plausible, readings))
            readings = readings if len(readings) > 1 else []
        else:
            readings = [reading for reading in readings if "\ufffd" not in reading]
        if len(set(readings)) == 1 and not _UNDECODED.search(readings[0]):
            return readings[0]
        return Unusable(DOUBTFUL, _UNDECODED.sub("\ufffd", text))


def decoding(data: bytes, named: str | None, words: Iterable[str]) -> Decoding:
    """`words` are the design's names and levels, whose bytes can give a code page away."""
    named = named and _known(named)
    if marked := next((name for mark, name in _MARKS if data.startswith(mark)), None):
        return Decoding(marked)
    if b"\0" in data:
        return Decoding(named or _unmarked_utf16(data[:4096]))
    if _is_utf8(data):
        # Text in a code page is next to never valid UTF-8, so a habitual option cannot garble it.
        return Decoding(named if named and data.isascii() else "utf-8")
    if named:
        return Decoding(named)
    telling = {fold(word) for word in words if not word.isascii()}
    scores = dict.fromkeys(("utf-8", *_WINDOWS, *_RARER, *_EAST_ASIAN), 0)
    for page in scores if telling else ():
        text = fold(data[:_SAMPLE].decode(page, "replace"))
        scores[page] = sum(word in text for word in sorted(telling)[:200])
    best = [page for page, score in scores.items() if score == max(scores.values())]
    if best[0] == "utf-8":
        return Decoding("utf-8", _WINDOWS)
    return Decoding(best[0], tuple(page for page in best if page in _WINDOWS) or tuple(best))


def _known(name: str) -> str:
    try:
        io.TextIOWrapper(io.BytesIO(), name)
        if (found := codecs.lookup(name).name) in ("idna", "punycode") or "escape" in found:
            raise LookupError
    except (LookupError, ValueError):
        raise InputError("The encoding option names no known text encoding") from None
    return found


def _is_utf8(data: bytes) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), _SAMPLE):
            decoder.decode(data[start : start + _SAMPLE], start + _SAMPLE >= len(data))
    except UnicodeError:
        return False
    return True


def _unmarked_utf16(start: bytes) -> str:
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) < max(len(start) / 8, 10 * min(even, odd)):
        raise InputError(NOT_TEXT)
    return "utf-16-le" if odd > even else "utf-16-be"


def _is_plausible(text: str) -> bool:
    """No word changes its alphabet midway, as Zьrich would, or has a stray capital or sign."""
    if not all(c.isascii() or c.isalpha() or c in "\xa0–’" for c in text):
        return False
    for first, second in pairwise(text):
        if first.isalpha() and second.isalpha() and not (first + second).isascii():
            alphabets = {unicodedata.name(letter, "?").split()[0] for letter in (first, second)}
            if len(alphabets) > 1 or (first.islower() and second.isupper()):
                return False
    return True
