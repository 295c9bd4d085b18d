"""Finding the subjects' id. Only a name or a label makes a column one, never its values alone."""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from typing import NamedTuple

from rerand.faults import InputError
from rerand.intake.drafting.draft import listed
from rerand.intake.drafting.table import SampleTable
from rerand.intake.drafting.variables import words_of
from rerand.intake.files.cells import Cell, Unusable, shown
from rerand.intake.tables import redcap_names
from rerand.stats.values.spellings import is_missing, plain

_PERSON = (
    r"u?sub(?:j|ject|jekt)?|pat(?:ient(?:en)?)?|pt|participante?|ppt|person|respondent|volunteer"
    r"|proband(?:en)?|teilnehmer|pa[cz]iente|pacjenta?|sujet|sujeto|deelnemer|proefpersoon"
)
_RECORD = r"study|record|rec|case|trial|screening|enroll?ment|response|studien"
_NUMBER = (
    r"id|ident(?:ifier|ification|ifiant|ificador|ificativo)?|no|nr|num(?:ber|mer|ero)?"
    r"|(?:bar)?code|codigo|codice|key|kennung"
)
_FILLER = re.compile(r"\b(?:unique|the|of|for|study(?= \w+ \w)|du|de|del|do|des)\b ?")
_NAMES = [
    re.compile(pattern)
    for pattern in (
        r"usubjid",
        rf"(?:{_PERSON})(?: ?(?:{_NUMBER})){{1,3}}|(?:{_NUMBER}) ?(?:{_PERSON})"
        rf"|.+ (?:{_PERSON}) barcode",
        r"(?:id|pid|identifier|identifiant|identificador|kennung) ?(?:no|nr|num|number|code)?"
        r"|(?:患者|被験者|受试者|症例) ?(?:id|番号|编号)",
        r"subj|subject|patient|participante?|person|proband|teilnehmer|pa[cz]iente|sujet|sujeto",
        rf"(?:{_RECORD})(?: ?(?:{_NUMBER})){{1,3}}|record|case",
        rf".+ (?:{_PERSON}) (?:id|no|nr|number|code|uuid)|(?:{_PERSON}) id .+",
        r"\w+ (?:id|identifier)|uu?id|barcode",
    )
]
"""The surest first."""
_SURE_NAMES = 4
"""So many of them name a person, whose id may stand in several rows."""
_OF_SOMETHING_ELSE = re.compile(
    r"\b(?:row|line|obs|observation|index|seq|site|cent(?:er|re)|hospital|clinic|visit|event|form"
    r"|sample|specimen|kit|drug|arm|group|treatment|block|stratum|pair|family|doctor|nurse"
    r"|investigator|user|device|e ?mail|national|tax)\b"
)
ROW_NUMBERS = re.compile(
    r"row ?(?:names?|no|num|number|id)?|obs|index|seq ?(?:no)?|unnamed [0-9]+|level 0|[0-9]*"
)
"""What programs call the numbers that they give to rows. It matches the result of `words_of`."""
_NEARLY_ALL = 0.9
_REPEATS_NAMED = 5
_ROWS_NAMED = 4
_COLUMNS_NAMED = 20

# The search for a close name is slow, so it is bounded.
_LONGEST_NAME_COMPARED = 200
_MOST_NAMES_COMPARED = 2000

# An id may repeat in so many rows on average, by whether its name is one of the sure ones.
_MOST_ROWS_OF_SURE_ID = 100
_MOST_ROWS_OF_OTHER_ID = 10
_IDS_SAMPLED = 100
_FEWEST_IDS_WITHOUT_DIGITS = 10


class _IdColumn(NamedTuple):
    """A column that may be the id. The least in this order is the likeliest."""

    is_empty: bool
    rank: int
    has_repeats: bool
    place: int


def find_id(table: SampleTable, asked: str | None) -> int | None:
    """The place of the id's column."""
    if asked:
        return named_place(table.names, asked)
    export_id = _redcap_id(table.names)
    if export_id is not None:
        return export_id
    columns = []
    for place, name in enumerate(table.names):
        rank = _rank(name)
        if rank is None and name in table.sheet.titles:
            rank = _rank(table.sheet.titles[name])
        if rank is None:
            continue
        texts = [id_text(cells[place]) for _, cells in table.lines]
        labels = [text for text in texts if text]
        is_empty = not labels
        is_distinct = not is_empty and len(set(labels)) >= _NEARLY_ALL * len(labels)
        if is_distinct or _may_repeat(name, rank, labels):
            columns.append(_IdColumn(is_empty, rank, not is_distinct, place))
    if not columns:
        return None
    return min(columns).place


def named_place(names: Sequence[str], asked: str) -> int:
    """The place of the one column that the id_column option names."""
    places = [place for place, name in enumerate(names) if name and plain(name) == plain(asked)]
    if len(places) == 1:
        return places[0]
    if places:
        raise InputError("The id_column option names two columns. Rename one of them")
    named = [name for name in names if name]
    close = get_close_matches(asked[:_LONGEST_NAME_COMPARED], named[:_MOST_NAMES_COMPARED], n=1)
    cause = "The id_column option names no column of the file"
    if close:
        raise InputError(f"{cause}. Did you mean {close[0]!r}?")
    raise InputError(f"{cause}. It has {listed(named, _COLUMNS_NAMED)}")


def is_named_as_id(name: str) -> bool:
    """Of a subject or of anything else. Such a column is no covariate."""
    words = words_of(name)
    if words in ("case", "record", "patient", "person"):  # by itself, each may be a yes or no
        return False
    return _rank(name) is not None or words.endswith((" id", " uuid"))


def id_text(cell: Cell) -> str:
    text = shown(cell).strip()
    if is_missing(text) and not isinstance(cell, Unusable):
        return ""
    return text


def describe_repeats(name: str, rows_by_id: Sequence[tuple[str, list[int]]]) -> str:
    repeats = []
    for label, rows in rows_by_id:
        if len(rows) > 1:
            repeats.append(f"{label} (rows {listed(rows, _ROWS_NAMED)})")
    return (
        f"The id column {name} has repeats: {listed(repeats, _REPEATS_NAMED)}. The draft is from "
        "the first row of each. A file to enroll from needs one row for each subject"
    )


def _rank(text: str) -> int | None:
    """The place in `_NAMES` of the first pattern that a name or a label fits, if any does."""
    words = words_of(text.replace("#", " no"))
    if _OF_SOMETHING_ELSE.search(words):
        return None
    words = _FILLER.sub("", words).strip()
    for rank, pattern in enumerate(_NAMES):
        if pattern.fullmatch(words):
            return rank
    return None


def _may_repeat(name: str, rank: int, labels: list[str]) -> bool:
    """As with a row for each visit. But `patient` may say yes or no, and `study_id` a trial."""
    if plain(name) == "id":
        return True
    distinct = set(labels)
    if len(distinct) < 2 or distinct == {"0", "1"}:
        return False
    has_least_sure_name = rank == len(_NAMES) - 1
    most_rows = _MOST_ROWS_OF_SURE_ID if rank < _SURE_NAMES else _MOST_ROWS_OF_OTHER_ID
    if has_least_sure_name or len(labels) > most_rows * len(distinct):
        return False
    sampled = list(distinct)[:_IDS_SAMPLED]
    return all(map(_has_digit, sampled)) or len(distinct) >= _FEWEST_IDS_WITHOUT_DIGITS


def _has_digit(label: str) -> bool:
    return any(character.isdigit() for character in label)


def _redcap_id(names: Sequence[str]) -> int | None:
    """REDCap puts the record's id just before its own columns, whatever the field is called."""
    keys = (*redcap_names.EVENT, *redcap_names.INSTRUMENT, *redcap_names.ACCESS_GROUP)
    raw_keys = [key for key in keys if key.startswith("redcap_")]
    redcap_place = redcap_names.place_of(names, raw_keys)
    if redcap_place != 1 or not names[0] or ROW_NUMBERS.fullmatch(words_of(names[0])):
        return None
    return 0
