"""Ids that a reader cannot tell apart, though their characters differ."""

import unicodedata

from rerand.text import fold, id_key

_DASHES = "\u2212\u02d7\u2043\u2500\u2501\u2796\u30fc\u3161\u1173"
"""Beside those that Unicode calls dashes: minus signs, lines, and strokes of East Asian scripts."""
_APOSTROPHES = "\u2018\u2019\u201b\u2032\u02bc\u02b9\u00b4"
_SLASHES = "\u2044\u2215"
_BLANKS = "\u034f\u115f\u1160\u2800\u3164\uffa0"
# These letters are in lower case, but are paired by how their capitals look.
_CYRILLIC = str.maketrans("авекмнорстухіјѕ", "abekmhopctyxijs")
_GREEK = str.maketrans("αβεζηικμνορτυχ", "abezhikmnoptyx")


def repeat_key(label: str) -> str:
    """The form in which two ids are equal if one is likely a repeat of the other.

    Subjects and registrations store it, so a change here needs a migration.
    """
    if label.isascii():
        return id_key(label)
    return id_key(_plain_text(label))


def _plain_text(label: str) -> str:
    """The label in lower case, with the plain one of any characters that look alike."""
    # Folding would split an accent that is used as an apostrophe into two characters, so the
    # replacing is done before it as well as after.
    folded = fold(_replace_look_alikes(label))
    latin = folded.translate(_CYRILLIC).translate(_GREEK)
    return _replace_look_alikes(latin)


def _replace_look_alikes(text: str) -> str:
    return "".join(_plain_character(character) for character in text)


def _plain_character(character: str) -> str:
    category = unicodedata.category(character)
    is_format_character = category == "Cf"
    is_variation_selector = "\ufe00" <= character <= "\ufe0f"
    if is_format_character or is_variation_selector or character in _BLANKS:
        return ""
    if category == "Pd" or character in _DASHES:
        return "-"
    if category == "Nd":  # a digit of any script
        return str(unicodedata.decimal(character))
    if character in _APOSTROPHES:
        return "'"
    if character in _SLASHES:
        return "/"
    return character
