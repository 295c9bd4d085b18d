"""Finding the subjects' id. Only a name or a label makes a column one, never its values alone."""

import re
from collections.abc import Sequence
from difflib import get_close_matches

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


def find_id(table: SampleTable, asked: str | None) -> int | None:
    """The place of the id's column."""
    if asked:
        return named_place(table.names, asked)
    export_id = _redcap_id(table.names)
    if export_id is not None:
        return export_id
    ranked = []
    for place, name in enumerate(table.names):
        rank = _rank(name)
        if rank is None and name in table.sheet.titles:
            rank = _rank(table.sheet.titles[name])
        if rank is None:
            continue
        texts = [id_text(cells[place]) for _, cells in table.lines]
        labels = [text for text in texts if text]
        is_distinct = len(set(labels)) >= _NEARLY_ALL * len(labels) > 0
        if is_distinct or _may_repeat(name, rank, labels):
            ranked.append((not labels, rank, not is_distinct, place))
    return min(ranked)[-1] if ranked else None


def named_place(names: Sequence[str], asked: str) -> int:
    places = [place for place, name in enumerate(names) if name and plain(name) == plain(asked)]
    if len(places) == 1:
        return places[0]
    if places:
        raise InputError("The id_column option names two columns. Rename one of them")
    named = [name for name in names if name]
    close = get_close_matches(asked[:200], named[:2000], 1)
    hint = f"Did you mean {close[0]!r}?" if close else f"It has {listed(named, 20)}"
    raise InputError(f"The id_column option names no column of the file. {hint}")


def is_named_as_id(name: str) -> bool:
    """Of a subject or of anything else. Such a column is no covariate."""
    rank = _rank(name)
    words = words_of(name)
    is_bare_word = words in ("case", "record", "patient", "person")
    return not is_bare_word and (rank is not None or words.endswith((" id", " uuid")))


def id_text(cell: Cell) -> str:
    text = shown(cell).strip()
    return "" if is_missing(text) and not isinstance(cell, Unusable) else text


def describe_repeats(name: str, rows_by_id: Sequence[tuple[str, list[int]]]) -> str:
    repeats = [f"{label} (rows {listed(rows, 4)})" for label, rows in rows_by_id if len(rows) > 1]
    return (
        f"The id column {name} has repeats: {listed(repeats, _REPEATS_NAMED)}. The draft is from "
        "the first row of each. A file to enroll from needs one row for each subject"
    )


def _rank(text: str) -> int | None:
    words = words_of(text.replace("#", " no"))
    if _OF_SOMETHING_ELSE.search(words):
        return None
    words = _FILLER.sub("", words).strip()
    return next((rank for rank, name in enumerate(_NAMES) if name.fullmatch(words)), None)


def _may_repeat(name: str, rank: int, labels: list[str]) -> bool:
    """As with a row for each visit. But `patient` may say yes or no, and `study_id` a trial."""
    if plain(name) == "id":
        return True
    distinct = set(labels)
    if len(distinct) < 2 or distinct == {"0", "1"}:
        return False
    are_numbered = all(any(map(str.isdigit, label)) for label in list(distinct)[:100])
    most_rows = 100 if rank < _SURE_NAMES else 10
    is_plausible = len(labels) <= most_rows * len(distinct)
    return is_plausible and (are_numbered or len(distinct) >= 10) and rank < len(_NAMES) - 1


def _redcap_id(names: Sequence[str]) -> int | None:
    """REDCap puts the record's id just before its own columns, whatever the field is called."""
    keys = (*redcap_names.EVENT, *redcap_names.INSTRUMENT, *redcap_names.ACCESS_GROUP)
    own = redcap_names.place_of(names, [key for key in keys if key.startswith("redcap_")])
    if own != 1 or not names[0] or ROW_NUMBERS.fullmatch(words_of(names[0])):
        return None
    return 0
