"""Rules for the names, ids and levels that users choose."""

import re
import unicodedata
from typing import Annotated

from pydantic import AfterValidator, Field, StringConstraints

from rerand import limits

SLUG = r"^[A-Za-z0-9][A-Za-z0-9._@-]{0,63}$"
SLUG_RULE = "Use up to 64 of A-Z, a-z, 0-9 and . _ @ -, starting with a letter or a digit"
HEX_SEED = "^[0-9a-fA-F]{1,64}$"
RETRY_KEY = r"^[ -~]{1,255}$"
TYPED_CODE = r"^[A-Za-z0-9 -]{1,20}$"
EMAIL = r"^[A-Za-z0-9._+'-]{1,64}@[A-Za-z0-9][A-Za-z0-9.-]{0,252}$"
PATTERN_RULES = {
    SLUG: SLUG_RULE,
    HEX_SEED: "Use up to 64 of 0-9 and a-f",
    RETRY_KEY: "Use 1 to 255 letters without accents, digits, spaces or punctuation marks",
    TYPED_CODE: "Must be an allocation code, such as KRTV-BWQN",
    EMAIL: "Must be one email address, such as name@example.org",
}
"""What a message says in place of each pattern."""

_LEADING_ZEROS = re.compile(r"(?<![0-9])0+(?=[0-9])")


def printable(text: str) -> str:
    """Normalize text, and refuse it if it has a control character.

    PostgreSQL cannot store NUL, and other control characters can drive a terminal.
    """
    # The first test is only there to spare most text the slower second.
    if not text.isprintable() and any(map(_is_control_or_surrogate, text)):
        raise ValueError("Contains a control character, such as a line break or a tab")
    return unicodedata.normalize("NFC", text)


def without_accents(text: str) -> str:
    """Decompose each character (NFKD), and leave out the combining marks."""
    decomposed = unicodedata.normalize("NFKD", text)
    return "".join(character for character in decomposed if not unicodedata.combining(character))


def fold(text: str) -> str:
    """The form in which two spellings that differ only in case or spacing are equal."""
    words = unicodedata.normalize("NFKC", text).casefold().split()
    return " ".join(words)


def count_or_names(text: str) -> int | list[str]:
    """What is typed for some things that may be counted, as 3, or named, as a,b,c."""
    if text.strip().isdecimal() and len(text) < 10:
        return int(text)
    return text.split(",")


Label = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=limits.TEXT_LENGTH),
    AfterValidator(printable),
]
Slug = Annotated[str, Field(pattern=SLUG, description=SLUG_RULE)]
Reason = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=2000),
    AfterValidator(printable),
]
Search = Annotated[str, Field(max_length=limits.TEXT_LENGTH), AfterValidator(printable)]


def id_key(label: str) -> str:
    """The form in which two ids that differ only in case, spaces or leading zeros are equal."""
    without_spaces = fold(label).replace(" ", "")
    return _LEADING_ZEROS.sub("", without_spaces)


def _is_control_or_surrogate(character: str) -> bool:
    return unicodedata.category(character) in ("Cc", "Cs")
