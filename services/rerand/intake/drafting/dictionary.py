"""A draft from a REDCap data dictionary."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from rerand.intake import redcap
from rerand.intake.cells import shown
from rerand.intake.drafting.sample import LATER, PERSONAL
from rerand.intake.drafting.table import Table
from rerand.intake.drafting.writing import Candidate, Draft
from rerand.stats.spellings import NUMBER, plain
from rerand.text import fold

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
_YES_NO = {"type": "categorical", "levels": ["no", "yes"]}


def is_dictionary(table: Table) -> bool:
    return {"name", "form", "type"} <= _places(table).keys()


def draft(table: Table) -> Draft:
    places = _places(table)
    first, *fields = [
        {key: shown(row[places[key]]).strip() if key in places else "" for key in _COLUMNS}
        for row in table.rows
    ]
    for field in (first, *fields):
        field["label"] = " ".join(re.sub("<[^<>]*>", " ", field["label"]).split())
    uses = Counter(fold(field[key]) for field in (first, *fields) for key in ("name", "label"))

    def aliases(field: dict[str, str]) -> list[str]:
        """An export with labels has these in its header."""
        label = field["label"]
        return [label] if 0 < len(label) <= 60 and uses[fold(label)] == 1 else []

    keys: dict[str, Any] = {"id_column": first["name"]}
    keys |= {"id_aliases": own} if (own := aliases(first)) else {}
    found = Draft("a REDCap data dictionary", keys, site=redcap.ACCESS_GROUP[0])
    for field in fields:
        if plain(field["identifier"]) == "y" or PERSONAL.search(plain(field["name"])):
            found.leave_out(field["name"], "since they may identify a person")
            continue
        candidates = list(_candidates(field))
        for candidate in candidates:
            if field["type"] != "checkbox" and (own := aliases(field)):
                candidate.keys["aliases"] = own
            elif not candidate.note and fold(field["label"]) != fold(field["name"]):
                candidate.note = field["label"][:60]
            if field["form"] != (fields[0]["form"]):
                candidate.doubt = f"On the form {field['form']}"
            elif field["branching"]:
                candidate.doubt = "Not asked of everyone"
            elif LATER.search(plain(field["name"])):
                candidate.doubt = "May not be known before allocation"
        found.candidates += candidates
        if not candidates and field["type"] != "descriptive":
            found.leave_out(field["name"], "as free text, dates or files")
    return found


def _places(table: Table) -> dict[str, int]:
    names = [plain(name) for name in table.names]
    return {
        key: place
        for key, starts in _COLUMNS.items()
        for place, name in enumerate(names)
        if name.startswith(starts)
    }


def _candidates(field: dict[str, str]) -> Iterator[Candidate]:
    name, kind = field["name"], field["type"]
    pairs = (choice.partition(",") for choice in field["choices"].split("|"))
    choices = {code.strip(): " ".join(label.split()) for code, comma, label in pairs if comma}
    if kind in ("yesno", "truefalse"):
        yield Candidate({"name": name, **_YES_NO})
    elif kind == "checkbox":
        for code, label in choices.items():
            box = redcap.as_exported(f"{name}___{code}".lower())
            yield Candidate(
                {"name": box, **_YES_NO}, f"{field['label'][:40]}: {label}", "A checkbox"
            )
    elif kind in ("radio", "dropdown"):
        keys: dict[str, Any] = {"name": name, "type": "categorical"}
        codes = {label: [code] for code, label in choices.items() if fold(code) != fold(label)}
        named = Candidate(keys | {"levels": list(choices.values())})
        named.keys |= {"level_aliases": codes} if codes else {}
        yield named if named.is_valid else Candidate(keys | {"levels": list(choices)})
    elif kind in ("calc", "slider") or field["validation"].startswith(
        ("integer", "number", "float")
    ):
        ends = {end: plain(field[end]).replace(",", ".") for end in ("min", "max")}
        bounds = {end: float(text) for end, text in ends.items() if NUMBER.fullmatch(text)}
        yield Candidate({"name": name, "type": "continuous", **bounds})
    elif kind == "text" and not field["validation"] and re.match(r"age($|_)", name):
        yield Candidate({"name": name, "type": "continuous"})
