"""Checking what the design form gives, in the form's own words."""

import re

from rerand import validation_messages
from rerand.faults import Fault, InputError, validated
from rerand.stats.design import Design
from rerand.text import fold
from rerand.web.console.design_form import Keys

LABELS = {
    "name": "Short name",
    "blinded": "Blinding",
    "arms[1].name": "First arm",
    "arms[2].name": "Second arm",
    "arms[1].weight": "First arm's share",
    "arms[2].weight": "Second arm's share",
    "id_column": "Column of subject ids",
    "confirmations": "Columns that must say yes",
    "site_column": "Column of sites",
    "sites": "Sites",
    "planned_size": "Subjects in all",
    "cohort_size": "Subjects in a cohort",
    "waiting_list.cohort_size": "Subjects in a cohort",
    "waiting_list.max_wait_hours": "Longest wait, in hours",
    "balance.budget": "Draws in all",
}
"""Of the form's fields, by the design's key."""
_ROW = re.compile(r"(covariate|outcome)s\[(\d+)\]")
_SUMMARY = "The design needs a change"
_PLAIN = {
    validation_messages.MISSING: "Fill this in",
    validation_messages.NUMBER: "Type a number, with a point for decimals",
    validation_messages.WHOLE_NUMBER: "Type a whole number",
    validation_messages.NO_DECIMALS: "Type a whole number",
    "min is above max": "The lowest value is above the highest",
    "A categorical covariate needs two or more levels": "List two or more, one on each line",
}


def checked(keys: Keys) -> Design:
    faults = []
    if "blinded" not in keys:
        faults.append(Fault("Choose one", column="blinded"))
    if not keys.get("covariates"):
        faults.append(Fault("Tick at least one covariate"))
    for key in () if "planned_cohorts" in keys else ("planned_size", "cohort_size"):
        if type(size := keys.get(key)) is not int or size < 1:
            faults.append(Fault("Type a whole number, with no separators", column=key))
    if not faults:
        try:
            return validated(Design, keys, _SUMMARY)
        except InputError as error:
            faults = error.faults
    told = (Fault(_PLAIN.get(f.message, f.message), column=_place(keys, f.column)) for f in faults)
    raise InputError(_SUMMARY, list(told))


def _place(keys: Keys, path: str | None) -> str | None:
    if not (row := _ROW.match(path or "")):
        return LABELS.get(path or "") or LABELS.get((path or "").partition("[")[0], path)
    name = keys[f"{row[1]}s"][int(row[2]) - 1].get("name", "")
    if row[1] == "covariate" and name and fold(name) == fold(keys.get("site_column", "")):
        return LABELS["sites"]
    return f"{row[1].capitalize()} {name or 'without a name'}"
