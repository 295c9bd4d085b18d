"""Excel's codes for the display of numbers. Other programs' formats are translated to them."""

import operator
import re
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import Literal

Meaning = Literal["number", "date", "percent", "scaled", "label"]

# A workbook names these by number alone. Those that are left out only group digits.
_DATES = (*range(14, 23), *range(27, 37), *range(45, 48), *range(50, 59), *range(71, 82))
_BUILT_IN = {2: "0.00", 9: "0%", 10: "0.00%", 60: "0.00", 67: "0%", 68: "0.00%"}
_BUILT_IN |= dict.fromkeys(_DATES, "yyyy-mm-dd")

MOST_DIGITS = 40
"""That another program's format is translated with, on either side of the point."""

_LONGEST_CODE = 255
_EXACT_BELOW = 1e15
_SECTIONS_FOR_NUMBERS = 3
"""For positive numbers, negative ones and zero. A fourth is for text."""
_TOKEN = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].|general|e[+-]|.', re.IGNORECASE | re.DOTALL)
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *(-?[0-9]+(?:\.[0-9]*)?)\]")
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    "=": operator.eq,
    "<>": operator.ne,
    ">=": operator.ge,
    ">": operator.gt,
}
# A part of a date, an elapsed time, or the computer's own long date or time.
_DATE_TOKEN = re.compile(r"[ymdhs]|\[(h+|m+|s+|\$-f[48]00|\$-x-sys.*)\]", re.IGNORECASE)
# The era, its year, the Buddhist year and the day of the week. Beside digits, they are a unit.
_CALENDAR_TOKEN = re.compile("[abeg]", re.IGNORECASE)
_DIGITS = ("0", "#", "?")
# A comma that follows the digits, and has none after it, divides by a thousand.
_SCALING_COMMA = re.compile(r"[0#?],+(?![0#?,])")


@dataclass(frozen=True)
class FormatSection:
    """The part of a code, between semicolons, that applies to some numbers."""

    condition: tuple[str, float] | None
    meaning: Meaning
    whole: tuple[str, ...]
    """The tokens before the decimal point."""
    fraction: tuple[str, ...]
    keeps_digits: bool
    """Whether it writes the number's own digits, without grouping them."""

    @property
    def decimals(self) -> int:
        return sum(token in _DIGITS for token in self.fraction)

    @property
    def label(self) -> str:
        """The words that it shows in place of the number, as in [=1]"No";[=2]"Yes"."""
        return _words([*self.whole, *self.fraction])


def style_code(format_id: int, own_codes: dict[int, str]) -> str:
    """The code of a cell style, or "" if it shows a number much as it is stored."""
    code = own_codes.get(format_id) or _BUILT_IN.get(format_id, "")
    if code.lower() in ("general", "0", "@"):
        return ""
    return code[:_LONGEST_CODE]


def fixed_code(digits: int, decimals: int) -> str:
    """For a number with at least so many digits before the point, and so many after it."""
    code = "0" * max(digits, 1)
    if decimals:
        code += "." + "0" * decimals
    return "" if code == "0" else code[:_LONGEST_CODE]


def literal_code(text: str) -> str:
    """For text that is shown as it is."""
    return "".join(f"\\{character}" for character in text)


def in_full(number: float) -> str:
    """Without an exponent, and to 15 digits, which is all that a spreadsheet shows.

    The rounding error of a sum is thus not seen.
    """
    rounded = Decimal(f"{number:.15g}")
    return format(rounded, "f")


def is_numeric(code: str) -> bool:
    """Whether every number is shown as that number, and not as a date, say."""
    return all(section.meaning == "number" for section in _sections(code))


def section_for(code: str, number: float) -> FormatSection:
    """The section that shows this number: by the code's conditions, or else by its sign."""
    sections = _sections(code)
    if any(section.condition for section in sections):
        for section in sections:
            if _applies(section, number):
                return section
        return _sections("General")[0]
    if number < 0 and len(sections) > 1:
        return sections[1]
    if number == 0 and len(sections) > 2:
        return sections[2]
    return sections[0]


def written(code: str, number: float) -> str | None:
    """The number as the code shows it, or None if that would lose or change any digit."""
    section = section_for(code, number)
    if not section.keeps_digits or not 0 <= number < _EXACT_BELOW:
        return None
    exact = in_full(number)
    if "general" in section.whole:
        pieces = [exact if token == "general" else _literal(token) for token in section.whole]
        return "".join(pieces)
    whole, _, fraction = exact.partition(".")
    if len(fraction) > section.decimals:
        return None
    text = _write_whole(section.whole, whole)
    after_point = _write_fraction(section.fraction, fraction)
    if after_point[:1].isdigit():
        text += "."
    return (text + after_point).strip()


@lru_cache(maxsize=1024)
def _sections(code: str) -> tuple[FormatSection, ...]:
    parts: list[list[str]] = [[]]
    for token in _TOKEN.findall(code):
        if token == ";":
            parts.append([])
        elif token.lower() == "general":
            parts[-1].append("general")
        else:
            parts[-1].append(token)
    return tuple(_section(tokens) for tokens in parts[:_SECTIONS_FOR_NUMBERS])


def _section(tokens: list[str]) -> FormatSection:
    meaning = _meaning(tokens)
    point = tokens.index(".") if "." in tokens else len(tokens)
    whole = tuple(tokens[:point])
    fraction = tuple(tokens[point + 1 :])

    has_digits = any(token in _DIGITS or token == "general" for token in whole)
    is_scientific = any(token.lower() in ("e+", "e-") for token in tokens)
    is_common_fraction = "/" in tokens and "?" in tokens
    is_grouped = "," in tokens
    is_plain = meaning == "number" and not (is_scientific or is_common_fraction or is_grouped)
    keeps_digits = has_digits and is_plain
    return FormatSection(_condition(tokens), meaning, whole, fraction, keeps_digits)


def _condition(tokens: list[str]) -> tuple[str, float] | None:
    """The sign and the bound of the first token such as [>=100]."""
    for token in tokens:
        if found := _CONDITION.fullmatch(token):
            sign, bound = found.groups()
            return sign, float(bound)
    return None


def _meaning(tokens: list[str]) -> Meaning:
    if any(_DATE_TOKEN.fullmatch(token) for token in tokens):
        return "date"
    if "%" in tokens:
        return "percent"
    shows_the_number = any(token in (*_DIGITS, "general", "@") for token in tokens)
    if not shows_the_number:
        if any(map(_CALENDAR_TOKEN.fullmatch, tokens)):
            return "date"
        has_letters = any(character.isalpha() for character in _words(tokens))
        return "label" if has_letters else "number"  # accountants write 0 as a dash
    # A comma in quoted text or in brackets does not count.
    single_characters = [token if len(token) == 1 else " " for token in tokens]
    if _SCALING_COMMA.search("".join(single_characters)):
        return "scaled"
    return "number"


def _applies(section: FormatSection, number: float) -> bool:
    if section.condition is None:
        return True
    sign, bound = section.condition
    return bool(_COMPARISONS[sign](number, bound))


def _write_whole(tokens: tuple[str, ...], whole: str) -> str:
    """Digits fill their places from the right, and the first place takes all that remain."""
    digits = list(whole.lstrip("0"))
    first = next(place for place, token in enumerate(tokens) if token in _DIGITS)
    pieces = []
    for place, token in reversed(list(enumerate(tokens))):
        if token not in _DIGITS:
            pieces.append(_literal(token))
        elif not digits:
            pieces.append("0" if token == "0" else "")
        elif place == first:
            pieces.append("".join(digits))
        else:
            pieces.append(digits.pop())
    text = "".join(reversed(pieces))
    if whole == "0" and "0" not in tokens:
        text += "0"
    return text


def _write_fraction(tokens: tuple[str, ...], fraction: str) -> str:
    digits = iter(fraction)
    pieces = []
    for token in tokens:
        if token in _DIGITS:
            padding = "0" if token == "0" else ""
            pieces.append(next(digits, padding))
        else:
            pieces.append(_literal(token))
    return "".join(pieces)


def _words(tokens: list[str]) -> str:
    return "".join(map(_literal, tokens)).strip()


def _literal(token: str) -> str:
    """The text that a token shows, if it is no place for a digit."""
    if token.startswith('"'):
        return token.strip('"')
    if token.startswith("[$"):  # a currency's sign, then a locale
        return token[2:-1].partition("-")[0]
    if token.startswith(("[", "_", "*")):  # a color, a condition, or space for alignment
        return ""
    return token.removeprefix("\\")
