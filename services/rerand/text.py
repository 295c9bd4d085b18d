"""Rules for the names, ids and levels that users choose."""

import re
import unicodedata
from typing import Annotated

from pydantic import AfterValidator, Field, StringConstraints

from rerand import limits

SLUG = r"^[A-Za-z0-9][A-Za-z0-9._@-]{0,63}$"
SLUG_RULE = "Use up to 64 of A-Z, a-z, 0-9 and . _ @ -, starting with a letter or a digit"


def printable(text: str) -> str:
    """PostgreSQL cannot store NUL, and other control characters can drive a terminal."""
    if not text.isprintable() and any(unicodedata.category(c) in ("Cc", "Cs") for c in text):
        raise ValueError("Contains a control character, such as a line break or a tab")
    return unicodedata.normalize("NFC", text)


def fold(text: str) -> str:
    """The form in which two spellings that differ only in case or spacing are equal."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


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
    return re.sub(r"(?<![0-9])0+(?=[0-9])", "", fold(label).replace(" ", ""))
