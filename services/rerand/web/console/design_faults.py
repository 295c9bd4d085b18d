"""Checking the design that the form gives, with each fault in the form's own words."""

import re
from collections.abc import Iterator

from rerand import validation_messages
from rerand.faults import Fault, InputError, validated
from rerand.stats.design import Design
from rerand.stats.design.methods import METHODS
from rerand.text import fold
from rerand.web.console.design_arms import ARM_LABELS, FACTOR_LABELS, arm_rows
from rerand.web.console.design_form import Keys

LABELS = {
    "name": "Short name",
    "blinded": "Blinding",
    "arms": "Arms",
    "id_column": "Column of subject ids",
    "confirmations": "Columns that must say yes",
    "site_column": "Column of sites",
    "sites": "Sites",
    "planned_size": "Subjects in all",
    "cohort_size": "Subjects in a cohort",
    "waiting_list.cohort_size": "Subjects in a cohort",
    "waiting_list.max_wait_hours": "Longest wait, in hours",
    "balance.method": "Method",
    "balance.budget": "Draws in all",
    "balance.block_sizes": "Block sizes",
    "balance.max_imbalance": "Largest gap between the arms",
    "balance.q": "Chance of the better arm",
}
"""The label of each of the form's fields, by the design's key."""

_ROW = re.compile(r"(?P<kind>covariate|outcome)s\[(?P<number>\d+)\]")
_ARM_OR_FACTOR = re.compile(r"(?P<kind>arm|factor)s\[(?P<number>\d+)\](?P<weight>\.weight)?")
_KEY_AND_CAUSE = re.compile(r"(?P<key>[a-z_.\[\]\d]+): (?P<cause>.+)")
_SUMMARY = "The design needs a change"
_FORM_MESSAGES = {
    validation_messages.MISSING: "Fill this in",
    validation_messages.NUMBER: "Type a number, with a point for decimals",
    validation_messages.WHOLE_NUMBER: "Type a whole number",
    validation_messages.NO_DECIMALS: "Type a whole number",
    "min is above max": "The lowest value is above the highest",
    "A categorical covariate needs two or more levels": "List two or more, one on each line",
}
_FORM_PHRASES = {
    "list it under covariates with balance = false when the trial is created": (
        "tick it above and choose “Only adjust for it”"
    ),
    "all have balance = false": "none is used for balance",
    "cuts: ": "Cut points: ",
}
"""Parts of messages that speak of keys, and what the form says in their place."""


def checked(keys: Keys) -> Design:
    """The design that these keys make. Each fault names its field by the field's label."""
    faults = [*_unanswered(keys), *_covariate_faults(keys)]
    if not faults:
        try:
            return validated(Design, keys, _SUMMARY)
        except InputError as error:
            faults = error.faults

    raise InputError(_SUMMARY, [_reworded(keys, fault) for fault in faults])


def _reworded(keys: Keys, fault: Fault) -> Fault:
    path = fault.column
    message = fault.message
    # A fault between several keys has no path, and starts with the key that is most to blame.
    blamed = None if path else _KEY_AND_CAUSE.fullmatch(message)
    if blamed and (blamed["key"] in LABELS or _ROW.match(blamed["key"])):
        path = blamed["key"]
        message = blamed["cause"]

    message = _FORM_MESSAGES.get(message, message)
    for phrase, in_form in _FORM_PHRASES.items():
        message = message.replace(phrase, in_form)
    return Fault(message, column=_label_of(keys, path))


def _unanswered(keys: Keys) -> list[Fault]:
    """What the form insists on, where the design would assume an answer or name other keys."""
    faults = []
    if "blinded" not in keys:
        faults.append(Fault("Choose one", column="blinded"))
    for key in ("arms", "factors"):
        for number, row in enumerate(keys.get(key, ()), 1):
            if not row["name"]:
                faults.append(Fault(validation_messages.MISSING, column=f"{key}[{number}]"))
    if not keys.get("covariates"):
        faults.append(Fault("Tick at least one covariate"))
    if "planned_cohorts" not in keys:
        for key in ("planned_size", "cohort_size"):
            size = keys.get(key)
            if type(size) is not int or size < 1:
                faults.append(Fault("Type a whole number, with no separators", column=key))
    return faults


def _covariate_faults(keys: Keys) -> Iterator[Fault]:
    """Where a covariate does not suit its use. The design would not say which row is at fault."""
    balance = keys.get("balance", {})
    method = METHODS.get(balance.get("method", ""))
    for number, covariate in enumerate(keys.get("covariates", ()), 1):
        is_continuous = covariate.get("type") == "continuous"
        is_stratum = covariate.get("name") in balance.get("strata", ())
        is_minimized = method and method.minimizes and covariate.get("balance", True)
        cuts = covariate.get("cuts", ())
        has_cuts = cuts and not any(isinstance(cut, str) for cut in cuts)
        if is_stratum and (is_continuous or "missing" in covariate):
            cause = "To stratify by it, it must hold categories and never be missing"
            yield Fault(cause, column=f"covariates[{number}]")
        elif is_minimized and is_continuous and not has_cuts:
            cause = "Minimization needs one or more numbers, with a space between them: 50, 65"
            yield Fault(cause, column=f"covariates[{number}].cuts")


def _label_of(keys: Keys, path: str | None) -> str | None:
    """What the form calls a path in the design, such as `covariates[2].min`."""
    if not path:
        return path
    if arm_or_factor := _ARM_OR_FACTOR.match(path):
        return _label_of_arm_or_factor(keys, arm_or_factor)
    row = _ROW.match(path)
    if row and path.startswith(f"{row[0]}.cuts"):
        covariate = keys["covariates"][int(row["number"]) - 1]
        return f"Cut points of {covariate.get('name', 'a covariate without a name')}"
    if row:
        return _label_of_row(keys, row["kind"], int(row["number"]))
    if path in LABELS:
        return LABELS[path]
    without_index = path.partition("[")[0]
    return LABELS.get(without_index, path)


def _label_of_arm_or_factor(keys: Keys, path: re.Match[str]) -> str:
    index = int(path["number"]) - 1
    if path["kind"] == "factor":
        return FACTOR_LABELS[index]
    if "factors" in keys:
        return "The arms that the factors make"
    row = arm_rows(len(keys["arms"]))[index]
    if path["weight"]:
        return f"{ARM_LABELS[row]}'s share"
    return ARM_LABELS[row]


def _label_of_row(keys: Keys, kind: str, number: int) -> str:
    name = keys[f"{kind}s"][number - 1].get("name", "")
    site_column = keys.get("site_column", "")
    if kind == "covariate" and name and fold(name) == fold(site_column):
        return LABELS["sites"]
    return f"{kind.capitalize()} {name or 'without a name'}"
