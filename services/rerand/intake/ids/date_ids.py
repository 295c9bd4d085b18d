"""Ids that a spreadsheet has taken for dates, as it takes 01-02 for the first of February."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import islice

from rerand.intake.ids.summaries import SuspectRows, shape
from rerand.stats.values.spellings import plain

_MONTH_NAMES = (
    "jan january jän janv ene gen sty tammi янв led oca",
    "feb february févr fév fevr fev lut helmi фев úno şub febr",
    "mar march mär mrz mars mrt maalis мар bře márc",
    "apr april avr abr kwi huhti апр dub nis ápr",
    "may mai mag mei maj touko май мая kvě máj",
    "jun june juin giu cze kesä июн čvn haz jún juni",
    "jul july juil lug lip heinä июл čvc tem júl juli",
    "aug august août aout ago sie elo авг srp ağu",
    "sep sept september set wrz syys сен zář eyl szept",
    "oct october okt ott out paź loka окт říj eki",
    "nov november lis marras ноя kas",
    "dec december dez déc dic des gru joulu дек pro ara",
)
"""As spreadsheets shorten them in the languages of Europe. English comes first."""
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_ENGLISH = {name for names in _MONTH_NAMES for name in names.split()[:2]}
_NAME = r"(?P<name>[^\W\d_]{3,9})\.?"
_GAP = r"[-./ ]{1,2}"
_TIME = r"(?P<time>[ t][0-9]{1,2}:[0-9]{2}(:[0-9]{2})?( [ap]m|z)?)?"
_YEAR = "(?P<year>(19|20)[0-9]{2})"
_FORMS = [
    re.compile(form)
    for form in (
        rf"(?P<a>[0-9]{{1,2}}){_GAP}{_NAME}({_GAP}(?P<year>[0-9]{{2}}|[0-9]{{4}}))?",
        rf"{_NAME}{_GAP}(?P<a>[0-9]{{2}})",
        rf"(?P<a>[0-9]{{1,2}})(?P<mark>[-./])(?P<b>[0-9]{{1,2}})(?P=mark){_YEAR}{_TIME}",
        rf"{_YEAR}(?P<mark>[-./])(?P<a>[0-9]{{1,2}})(?P=mark)(?P<b>[0-9]{{1,2}}){_TIME}",
        rf"({_YEAR}[年년] ?)?(?P<a>[0-9]{{1,2}})[月월] ?(?P<b>[0-9]{{1,2}})[日일]",
    )
]
_TWO_NUMBERS = re.compile(r"([0-9]{1,2})[-/]([0-9]{1,2})")
_SHORT_DATE = re.compile(r"([0-9]{1,2})([/.]) ?([0-9]{1,2})\2 ?([0-9]{2}|(?:19|20)[0-9]{2})")
_SAS_DATE = re.compile(r"([0-9]{2})([a-z]{3})([0-9]{2}|[0-9]{4})")
_FIRST_OF_MONTH = re.compile(r"([0-9]{4})-([0-9]{2})-01")
_SERIAL = re.compile(r"[3-5][0-9]{4}")
_SERIAL_ZERO = date(1899, 12, 30)
_LONGEST = 32
_KNOWN_COMPARED = 200


@dataclass(frozen=True)
class _Date:
    first: int
    second: int
    """The day and the month, in either order, or a month and a short year."""
    year: int | None
    name: str
    is_surely_date: bool
    """People seldom write an id so. They do write MAR-01 and 2024-01-15."""


def find_dates(labels: Mapping[int, str], known: Collection[str]) -> SuspectRows:
    """`labels` are by row. Jan-02 is no date beside Bob-01, nor in a trial that has such ids."""
    dates = {}
    for row, label in labels.items():
        if found := _as_date(label):
            dates[row] = found
    if not dates:
        return SuspectRows()
    usual = {shape(label) for label in islice(known, _KNOWN_COMPARED)}
    usual |= {shape(label) for row, label in labels.items() if row not in dates}
    suspects = SuspectRows()
    for row, found in dates.items():
        if labels[row] in known or shape(labels[row]) in usual:
            continue
        if found.is_surely_date:
            suspects.likely.append(row)
        elif not found.name:
            suspects.possible.append(row)
    return suspects


def other_forms(label: str) -> list[str]:
    """The ids that may have become this one, and the dates that this one may have become."""
    if numbers := _TWO_NUMBERS.fullmatch(label):
        return _as_english_dates(int(numbers[1]), int(numbers[2]))
    found = _as_date(label)
    if found is None:
        return []
    orders = [(found.first, found.second), (found.second, found.first)]
    forms = []
    for mark in "-/.":
        for first, second in orders:
            forms.append(f"{first}{mark}{second}")
            if found.year is not None:
                short = found.year % 100
                forms.append(f"{first}{mark}{second}{mark}{short}")
                forms.append(f"{short}{mark}{first}{mark}{second}")
    if found.name:
        forms += [f"{found.name}{mark}{found.first}" for mark in ("", "-")]
    return forms


def possible_origins(label: str) -> list[str]:
    """The ids that may have become this one, if it is a date. Many sound ids are written so."""
    text = plain(label)
    if _SERIAL.fullmatch(text):  # a date that has lost its format is the count of days since 1900
        text = (_SERIAL_ZERO + timedelta(days=int(text))).isoformat()
    elif short := _SHORT_DATE.fullmatch(text):
        text = f"{short[1]}/{short[3]}/20{short[4][-2:]}"
    elif run_together := _SAS_DATE.fullmatch(text):
        text = "-".join(run_together.groups())
    elif not _FIRST_OF_MONTH.fullmatch(text):
        return []
    origins = other_forms(text)
    if first_of_month := _FIRST_OF_MONTH.fullmatch(text):  # from a month and a year
        year, month = first_of_month.groups()
        origins += [f"{month}-{year}", f"{month}-{year[2:]}", f"{year}-{month}"]
    return origins


def _as_english_dates(first: int, second: int) -> list[str]:
    forms = []
    for day, month in ((first, second), (second, first)):
        if 1 <= month <= len(_MONTH_NAMES):
            forms.append(f"{day}-{_MONTH_NAMES[month - 1].split()[0]}")
    return forms


def _as_date(label: str) -> _Date | None:
    if len(label) > _LONGEST:
        return None
    text = plain(label)
    parts = _date_parts(text)
    if parts is None:
        return None
    first = int(parts["a"])
    year = int(parts["year"]) if parts.get("year") else None
    if name := parts.get("name"):
        if name not in _MONTHS:
            return None
        # Dub-01 is likelier to be from Dublin than to be Czech for April 2001.
        if text.startswith(name) and first <= len(_MONTH_NAMES) and name not in _ENGLISH:
            return None
        return _Date(first, _MONTHS[name], year, name, is_surely_date=not label.isupper())
    second = int(parts["b"])
    smaller, larger = sorted((first, second))
    if not (1 <= smaller <= 12 and larger <= 31):
        return None
    is_surely_date = parts.get("mark") != "-" or bool(parts.get("time"))
    return _Date(first, second, year, "", is_surely_date)


def _date_parts(text: str) -> dict[str, str] | None:
    for form in _FORMS:
        if found := form.fullmatch(text):
            return found.groupdict()
    return None
