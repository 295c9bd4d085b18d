"""Ids that a reader cannot tell apart, though their characters differ."""

import unicodedata

from rerand.text import fold, id_key

_DASHES = "\u2212\u02d7\u2043\u2500\u2501\u2796\u30fc\u3161\u1173"
"""Beside those that Unicode calls dashes: minus signs, lines, and strokes of East Asian scripts."""
_APOSTROPHES = "\u2018\u2019\u201b\u2032\u02bc\u02b9\u00b4"
_SLASHES = "\u2044\u2215"
_BLANKS = "\u034f\u115f\u1160\u2800\u3164\uffa0"
# In lower case, by how their capitals look.
_CYRILLIC = str.maketrans("авекмнорстухіјѕ", "abekmhopctyxijs")
_GREEK = str.maketrans("αβεζηικμνορτυχ", "abezhikmnoptyx")


def repeat_key(label: str) -> str:
    """The form in which two ids are equal if one is likely a repeat of the other.

    Subjects and registrations store it, so a change here needs a migration.
    """
    return id_key(label if label.isascii() else _plain_characters(label))


def _plain_characters(label: str) -> str:
    """In lower case, and with the plain one of any characters that look alike."""
    # Once before folding, which would split an accent used as an apostrophe into two characters.
    folded = fold("".join(map(_keyed, label)))
    latin = folded.translate(_CYRILLIC).translate(_GREEK)
    return "".join(map(_keyed, latin))


def _keyed(character: str) -> str:
    category = unicodedata.category(character)
    if category == "Cf" or character in _BLANKS or "\ufe00" <= character <= "\ufe0f":
        return ""
    if category == "Pd" or character in _DASHES:
        return "-"
    if category == "Nd":
        return str(unicodedata.decimal(character))
    if character in _APOSTROPHES:
        return "'"
    return "/" if character in _SLASHES else character
