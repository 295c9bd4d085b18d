"""Characters that pass for plain ones, or cannot be seen. Pasting from a document brings them."""

import re
import unicodedata
from collections.abc import Iterator
from functools import lru_cache

_BEYOND_PLAIN = re.compile(r"[^\t\n\r -~]")
_INVISIBLE_CATEGORIES = ("Cf", "Cc")  # format and control characters
_INVISIBLE_NAMES = ("VARIATION SELECTOR", "FILLER", "GRAPHEME JOINER", "PATTERN BLANK")
_NAMES = {
    "\u00a0": "non-breaking space",
    "\u202f": "narrow non-breaking space",
    "\ufeff": "byte-order mark",
    **dict.fromkeys("\u2018\u2019\u201a\u201c\u201d\u201e", "curly quotation mark"),
}
"""Where Unicode's own name is not the one that people know."""
_KEY_NAMES = {
    " ": "an ordinary space",
    "\n": "an ordinary line break",
    "-": "a hyphen (-)",
    '"': 'a straight quotation mark (")',
    "'": "a straight quotation mark (')",
}


@lru_cache(maxsize=1024)
def keyboard_equivalent(character: str) -> str | None:
    """What a keyboard gives in this character's place, which is "" if it is invisible.

    It is None for a character that is plain already, or that passes for no plain one.
    """
    if not _BEYOND_PLAIN.match(character):
        return None
    category = unicodedata.category(character)
    name = unicodedata.name(character, "")
    if category in _INVISIBLE_CATEGORIES or any(words in name for words in _INVISIBLE_NAMES):
        return ""
    if category == "Zs":  # spaces
        return " "
    if category in ("Zl", "Zp"):  # separators of lines and paragraphs
        return "\n"
    is_dash = category == "Pd"
    is_minus_sign = name.endswith("MINUS SIGN") and "PLUS" not in name
    if is_dash or is_minus_sign:
        return "-"
    if "QUOTATION MARK" in name or name.endswith(("PRIME", "APOSTROPHE")):
        is_double = "DOUBLE" in name or name == "FULLWIDTH QUOTATION MARK"
        return '"' if is_double else "'"
    # Full-width forms, ligatures and the ellipsis.
    compatible = unicodedata.normalize("NFKC", character)
    return compatible if compatible.isascii() else None


def unusual(text: str, start: int = 0, end: int | None = None) -> Iterator[int]:
    """The position of each character that has a keyboard equivalent."""
    if end is None:
        end = len(text)
    for found in _BEYOND_PLAIN.finditer(text, start, end):
        if keyboard_equivalent(found[0]) is not None:
            yield found.start()


def first_unusual(text: str) -> str | None:
    """The first character that has a keyboard equivalent, if there is one."""
    for position in unusual(text):
        return text[position]
    return None


def retyped(text: str) -> str:
    """The text as a keyboard would have given it."""

    def plain(found: re.Match[str]) -> str:
        replacement = keyboard_equivalent(found[0])
        return found[0] if replacement is None else replacement

    return _BEYOND_PLAIN.sub(plain, text)


def described(character: str) -> str:
    """Words for a character, such as "an en dash (U+2013)"."""
    name = _NAMES.get(character) or unicodedata.name(character, "control character").lower()
    article = "an" if name[0] in "aeiou" else "a"
    return f"{article} {name} (U+{ord(character):04X})"


def remedy(character: str) -> str:
    """A sentence that tells the user what to do about an unusual character."""
    replacement = keyboard_equivalent(character)
    if not replacement:
        return "It cannot be seen. Delete it, or type that part again"
    key_name = _KEY_NAMES.get(replacement, f"a plain {replacement}")
    return f"Replace it with {key_name}"
