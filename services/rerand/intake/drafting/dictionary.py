"""A draft from a REDCap data dictionary."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from rerand.faults import InputError
from rerand.intake.drafting import personal
from rerand.intake.drafting.draft import Candidate, DraftDesign
from rerand.intake.drafting.ids import named_place
from rerand.intake.drafting.table import SampleTable
from rerand.intake.drafting.timing import find_later
from rerand.intake.drafting.variables import Variable
from rerand.intake.files.cells import shown
from rerand.intake.tables import redcap_names
from rerand.stats.values.spellings import NUMBER, plain
from rerand.text import fold

Field = dict[str, str]

# How each column's name begins in a downloaded dictionary, and in one from the API.
_COLUMNS = {
    "name": ("variable / field name", "field_name"),
    "form": ("form name", "form_name"),
    "type": ("field type", "field_type"),
    "label": ("field label", "field_label"),
    "choices": ("choices", "select_choices"),
    "validation": ("text validation type", "text_validation_type"),
    "min": ("text validation min", "text_validation_min"),
    "max": ("text validation max", "text_validation_max"),
    "identifier": ("identifier",),
    "branching": ("branching",),
}
_LISTS = ("radio", "dropdown")
_YES_NO = {"type": "categorical", "levels": ["no", "yes"]}
_LONGEST_ALIAS = 60
_LONGEST_NOTE = 60
_LONGEST_QUESTION = 40
"""Of a checkbox field, in the note of each of its boxes."""


def is_dictionary(table: SampleTable) -> bool:
    return {"name", "form", "type"} <= _places(table).keys()


def draft(table: SampleTable, id_column: str | None) -> DraftDesign:
    fields = _fields(table)
    uses: Counter[str] = Counter()
    for field in fields:
        uses.update([fold(field["name"]), fold(field["label"])])

    id_place = 0  # REDCap's first field is always the record's id.
    if id_column:
        id_place = named_place([field["name"] for field in fields], id_column)
    id_field = fields.pop(id_place)
    found = DraftDesign("a REDCap data dictionary", id_field["name"], _aliases(id_field, uses))
    found.site = redcap_names.ACCESS_GROUP[0]
    found.warnings = table.warnings

    by_variable: dict[Variable, list[Candidate]] = {}
    for field in fields:
        variable = _as_variable(field)
        if plain(field["identifier"]) == "y" or personal.is_personal(variable):
            found.leave_out(field["name"], personal.CAUSE)
            continue
        candidates = list(_candidates(field))
        for candidate in candidates:
            _describe(candidate, field, _aliases(field, uses), first_form=fields[0]["form"])
        if candidates:
            by_variable[variable] = candidates
            found.candidates += candidates
        elif field["type"] != "descriptive":
            found.leave_out(field["name"], "as free text, dates or files")

    for variable, evidence in find_later(list(by_variable)).items():
        for candidate in by_variable[variable]:
            candidate.set_aside(evidence)
    return found


def _fields(table: SampleTable) -> list[Field]:
    places = _places(table)
    fields = []
    for _, cells in table.lines:
        field = dict.fromkeys(_COLUMNS, "")
        field |= {key: shown(cells[place]).strip() for key, place in places.items()}
        without_html = re.sub("<[^<>]*>", " ", field["label"])
        field["label"] = " ".join(without_html.split())
        if field["name"]:
            fields.append(field)
    if not fields:
        raise InputError("The data dictionary has no fields")
    return fields


def _aliases(field: Field, uses: Counter[str]) -> list[str]:
    """An export with labels has these in its header. `uses` counts all the names and labels."""
    label = field["label"]
    is_unique = uses[fold(label)] == 1
    if label and is_unique and len(label) <= _LONGEST_ALIAS:
        return [label]
    return []


def _as_variable(field: Field) -> Variable:
    choices = []
    if field["type"] in _LISTS:
        choices = list(_choices(field).values())
    return Variable(field["name"], field["label"], field["form"], choices=choices)


def _describe(candidate: Candidate, field: Field, aliases: list[str], first_form: str) -> None:
    """Gives the candidate its field's label, as an alias or a note, and any cause for doubt."""
    if field["type"] != "checkbox" and aliases:
        candidate.keys["aliases"] = aliases
    elif not candidate.notes and fold(field["label"]) != fold(field["name"]):
        candidate.notes.append(field["label"][:_LONGEST_NOTE])
    if field["form"] != first_form:
        candidate.doubt = f"On the form {field['form']}"
    elif field["branching"]:
        candidate.doubt = "Not asked of everyone"


def _choices(field: Field) -> dict[str, str]:
    """The label of each code, from a text such as `1, Male | 2, Female`."""
    labels = {}
    for choice in field["choices"].split("|"):
        code, comma, label = choice.partition(",")
        if comma:
            labels[code.strip()] = " ".join(label.split())
    return labels


def _places(table: SampleTable) -> dict[str, int]:
    """Return where the dictionary has each of its own columns."""
    names = [plain(name) for name in table.names]
    places = {}
    for key, starts in _COLUMNS.items():
        for place, name in enumerate(names):
            if name.startswith(starts):
                places[key] = place
    return places


def _candidates(field: Field) -> Iterator[Candidate]:
    """Yield the covariates that could read a field. A checkbox field gives one for each box."""
    name = field["name"]
    kind = field["type"]
    is_number = field["validation"].startswith(("integer", "number", "float"))
    if kind in ("yesno", "truefalse"):
        yield Candidate({"name": name, **_YES_NO})
    elif kind == "checkbox":
        for code, label in _choices(field).items():
            box = redcap_names.as_exported(f"{name}___{code}".lower())
            note = f"{field['label'][:_LONGEST_QUESTION]}: {label}"
            yield Candidate({"name": box, **_YES_NO}, [note], doubt="A checkbox")
    elif kind in _LISTS:
        yield _categorical(name, _choices(field))
    elif kind in ("calc", "slider") or is_number:
        yield Candidate({"name": name, "type": "continuous", **_bounds(field)})
    elif kind == "text" and not field["validation"] and re.match(r"age($|_)", name):
        yield Candidate({"name": name, "type": "continuous"})


def _categorical(name: str, choices: dict[str, str]) -> Candidate:
    """The levels are the choices' labels, or their codes if a design cannot hold the labels."""
    keys: dict[str, Any] = {"name": name, "type": "categorical"}
    by_labels = Candidate(keys | {"levels": list(choices.values())})
    aliases = {label: [code] for code, label in choices.items() if fold(code) != fold(label)}
    if aliases:
        by_labels.keys["level_aliases"] = aliases
    if by_labels.is_valid:
        return by_labels
    return Candidate(keys | {"levels": list(choices)})


def _bounds(field: Field) -> dict[str, float]:
    bounds = {}
    for end in ("min", "max"):
        text = plain(field[end]).replace(",", ".")
        if NUMBER.fullmatch(text):
            bounds[end] = float(text)
    return bounds
