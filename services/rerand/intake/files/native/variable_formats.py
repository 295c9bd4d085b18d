"""What the display format of a variable in SAS, SPSS or Stata says of its numbers."""

import re
from dataclasses import dataclass
from typing import Literal

from rerand.intake.files.native.number_formats import MOST_DIGITS, fixed_code


@dataclass(frozen=True)
class Display:
    meaning: Literal["number", "date", "percent"] = "number"
    code: str = ""
    """Excel's code for the same padding and decimals."""
    is_known: bool = True
    """SAS lets users define formats, and keeps them outside the data set."""


# Every %t format but years and generic periods, which show the stored number. %d is the old %td.
_STATA_DATE = re.compile(r"%-?(t[^yg]|d).*")
_STATA_FIXED = re.compile(r"%-?(0?)([0-9]+)[.,]([0-9]+)f")
# In SAS and SPSS: a name, a width and a number of decimals. A name does not end in a digit.
_NAMED = re.compile(r"(.*?)([0-9]*)(?:\.([0-9]*))?")
# WKDAY and MONTH are not here, since they only name the numbers 1 to 7 and 1 to 12.
_SPSS_DATE = re.compile(r".*(DATE|TIME|YR)|YMDHMS")
# SAS's own families of names. A whole name must match, since users name formats too: TIMEPT.
_SAS_DATE = re.compile(
    r"""
    (DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?|YYQZ)[BCDNPS]?
    | (DT)?(DATE|MONYY|WKDATX|YEAR|YYQC|WEEKV) | DATE(AMPM|TIME) | MDYAMPM | YYMON
    | (WEEK|WORD)DAT[EX] | (YY)?WEEK[UVW] | WEEKDAY | DAY | (DOW|MON)NAME | MONTH | QTRR?
    | JUL(DAY|IAN|DATE) | PDJUL[GI] | H(EB)?DATE | MINGUO | NENGO | J(DATE|NENGO|TIME)[A-Z]*
    | TIME(AMPM)? | TOD | HHMM | HOUR | MMSS | XYYMMDD
    | (B|E|IS|N|ND)8601[A-Z]* | NL(DAT|TIM)[A-Z]*
    | [A-Z]{3}DF(DD|DE|DN|DT|DWN|MN|MY|WDX|WKX)
    """,
    re.VERBOSE,
)
_SAS_PERCENT = re.compile(r"PERCENTN?|NLPCT[INP]?")
_SAS_NUMBER = re.compile(r"BEST[DX]?|COMMAX?|DOLLARX?|EUROX?|NUMX|NLNUMI?|NLMNYI?|[DE]")


def display_of(kind: str, name: str | None) -> Display:
    """For a numeric variable of a file of this kind, with the format of this name."""
    if kind == "dta":
        return _stata(name or "")
    parts = _NAMED.fullmatch((name or "").strip().upper())
    if parts is None:
        return Display()
    family = parts[1]
    width = int(parts[2] or 0)
    decimals = int(parts[3] or 0)
    if kind in ("sav", "por"):
        return _spss(family, width, decimals)
    return _sas(family, width, decimals)


def _stata(name: str) -> Display:
    if _STATA_DATE.fullmatch(name):
        return Display("date")
    fixed = _STATA_FIXED.fullmatch(name)
    if fixed is None:
        return Display()
    leading_zero, width, decimals = fixed.groups()
    padded_width = int(width) if leading_zero else 0
    return _fixed(padded_width, int(decimals))


def _spss(name: str, width: int, decimals: int) -> Display:
    """PCT only adds a sign: 50% is stored as 50."""
    if _SPSS_DATE.fullmatch(name):
        return Display("date")
    if name == "N" and not decimals:
        return _fixed(width, 0)
    if name == "F":
        return _fixed(0, decimals)
    return Display()


def _sas(name: str, width: int, decimals: int) -> Display:
    if _SAS_DATE.fullmatch(name):
        return Display("date")
    if _SAS_PERCENT.fullmatch(name):
        return Display("percent")
    if name == "Z":
        return _fixed(width, decimals)
    if name in ("", "F"):
        return _fixed(0, decimals)
    return Display(is_known=bool(_SAS_NUMBER.fullmatch(name)))


def _fixed(padded_width: int, decimals: int) -> Display:
    """The width counts the point and the decimals."""
    digits = padded_width
    if decimals:
        digits -= decimals + 1
    code = fixed_code(min(digits, MOST_DIGITS), min(decimals, MOST_DIGITS))
    return Display(code=code)
