"""A design as the fields of a form, and back. What the form has no field for is kept as it was."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from rerand.features.reports.templating import exact
from rerand.stats.design import editions
from rerand.text import fold
from rerand.web.console.design_arms import ArmFields
from rerand.web.console.design_method import MethodFields
from rerand.web.console.typed_fields import TypedFields, lines_of, numbers_as_text

Keys = dict[str, Any]
"""A design, or a part of one, as a design file holds it. Nothing has checked it."""

BLANK: Keys = {
    "edition": editions.NEWEST,
    "arms": [{"name": "treatment"}, {"name": "control"}],
    "id_column": "id",
}

# Each of these keys has a field of its own in a row of the form.
_COVARIATE_KEYS = ("name", "type", "min", "max", "transform")
_OUTCOME_KEYS = ("name", "type", "time", "event", "event_value")

_KEYS_OF_ONE_TYPE = ("levels", "level_aliases", "min", "max", "transform", "cuts")


@dataclass
class DesignForm:
    """`fields` fills the form in from a design, and `design` reads it back."""

    base: Keys
    """The design that is being changed. It need not be complete."""
    offered: list[Keys] = field(default_factory=list)
    """Other covariates that it could have."""

    def __post_init__(self) -> None:
        in_design = self.base.get("covariates", [])
        names = {fold(covariate["name"]) for covariate in in_design}
        others = [covariate for covariate in self.offered if fold(covariate["name"]) not in names]
        self.known = [*in_design, *others]
        # The site may be a covariate, but it has its own part of the form.
        self.site = _find_covariate(in_design, self.base.get("site_column", ""))
        self.covariates = [covariate for covariate in self.known if covariate is not self.site]
        self.outcomes: list[Keys] = self.base.get("outcomes", [])
        self.balance: Keys = self.base.get("balance", {})
        defaults = editions.EDITIONS[self.base.get("edition", 1)]
        self.method = MethodFields(self.balance, defaults)
        self.arms = ArmFields(self.base)

    def rows_of(self, names: Collection[str]) -> list[int]:
        """The form's rows for the covariates of these names."""
        return [row for row, covariate in enumerate(self.covariates) if covariate["name"] in names]

    # From the design to the form

    def fields(self) -> dict[str, str]:
        values: Keys = {
            "name": self.base.get("name"),
            "blinded": self.base.get("blinded"),
            "id_column": self.base.get("id_column", "id"),
            "confirmations": "\n".join(self.base.get("confirmations", ())),
            **self.arms.fields(),
            **self._cohort_fields(),
            **self.method.fields(),
            "site_column": self.base.get("site_column"),
            "sites": _levels_as_text(self.site or {"levels": self.base.get("sites", ())}),
            "site_use": self._site_use(),
        }
        for row, covariate in enumerate(self.covariates):
            for key in _COVARIATE_KEYS:
                values[f"{key}-{row}"] = covariate.get(key)
            values[f"use-{row}"] = covariate in self.base.get("covariates", ())
            values[f"levels-{row}"] = _levels_as_text(covariate)
            values[f"missing-{row}"] = covariate.get("missing") == "mean"
            values[f"role-{row}"] = self._role_of(covariate)
            values[f"cuts-{row}"] = numbers_as_text(covariate.get("cuts", ()))
        for row, outcome in enumerate(self.outcomes):
            for key in _OUTCOME_KEYS:
                values[f"outcome-{key}-{row}"] = outcome.get(key)
            values[f"adjust-{row}"] = _adjustment_choice(outcome)
            values[f"adjust_for-{row}"] = "\n".join(outcome.get("adjust_for", ()))
        return {name: exact(value) for name, value in values.items()}

    def _cohort_fields(self) -> Keys:
        waiting_list = self.base.get("waiting_list") or {}
        sizes = self.base.get("planned_cohorts", [])
        first_size = sizes[0] if sizes else None
        return {
            "planned_size": sum(sizes) or None,
            "cohort_size": waiting_list.get("cohort_size") or first_size,
            "arrival": "list" if waiting_list else "cohorts",
            "max_wait_hours": waiting_list.get("max_wait_hours"),
            "urgent": waiting_list.get("urgent", False),
        }

    def _site_use(self) -> str:
        if self.site:
            return self._role_of(self.site)
        if self.base.get("site_column"):
            return "record"
        return "balance"

    def _role_of(self, covariate: Keys) -> str:
        if covariate["name"] in self.balance.get("strata", ()):
            return "strata"
        if covariate.get("balance") is False:
            return "adjust"
        return "balance"

    # From the form to the design

    def design(self, fields: Mapping[str, str]) -> Keys:
        """The design's keys, for `design_faults.checked` to check."""
        typed = TypedFields(fields)
        ticked_rows = [row for row in typed.rows("use-") if typed.is_ticked(f"use-{row}")]
        outcome_rows = [row for row in typed.rows("outcome-name-") if typed[f"outcome-name-{row}"]]
        design: Keys = {
            "name": typed["name"],
            "edition": self.base.get("edition"),
            "blinded": {"yes": True, "no": False}.get(typed["blinded"]),
            "id_column": typed["id_column"],
            "confirmations": lines_of(typed["confirmations"]),
            **self.arms.read(typed),
            "covariates": [self._read_covariate(typed, row) for row in ticked_rows],
            "outcomes": [self._read_outcome(typed, row) for row in outcome_rows],
            "balance": self.method.read(typed),
        }
        self._set_sites(typed, design)
        design["balance"]["strata"] = self._read_strata(typed, ticked_rows)
        self._set_sizes(typed, design)
        design["waiting_list"] = self._read_waiting_list(typed)
        design["balance"] = _without_blanks(design["balance"])

        not_in_form = {key: value for key, value in self.base.items() if key not in design}
        return _without_blanks(design) | not_in_form

    def _read_covariate(self, typed: TypedFields, row: int) -> Keys:
        before = self.covariates[row] if row < len(self.covariates) else {}
        # These depend on the type, which may have been changed.
        covariate = before | dict.fromkeys(_KEYS_OF_ONE_TYPE)
        covariate["name"] = typed[f"name-{row}"]
        covariate["type"] = typed[f"type-{row}"]
        covariate["missing"] = "mean" if typed.is_ticked(f"missing-{row}") else None
        if covariate["type"] == "categorical":
            covariate |= _levels_from_text(typed[f"levels-{row}"], before)
        else:
            covariate["min"] = typed.number(f"min-{row}")
            covariate["max"] = typed.number(f"max-{row}")
            covariate["transform"] = typed[f"transform-{row}"]
            if self.method.chosen(typed).minimizes:
                covariate["cuts"] = typed.numbers(f"cuts-{row}")
            elif not self.method.is_changed(typed):
                covariate["cuts"] = before.get("cuts")
        return self._with_role(typed, covariate, role=typed[f"role-{row}"])

    def _with_role(self, typed: TypedFields, covariate: Keys, role: str) -> Keys:
        """The covariate, less the keys that its role or the method has no use for."""
        covariate = dict(covariate)
        if role == "adjust":
            covariate["balance"] = False
        elif covariate.get("balance") is False:
            covariate["balance"] = None
        if role in ("adjust", "strata"):
            covariate |= dict.fromkeys(("tier", "weight", "cuts"))
        if not self.method.reads_weights(typed):
            covariate["weight"] = None
        return _without_blanks(covariate)

    def _read_strata(self, typed: TypedFields, ticked_rows: list[int]) -> list[str]:
        site_column = typed["site_column"]
        names = []
        for row in ticked_rows:
            name = typed[f"name-{row}"]
            is_site = bool(site_column) and fold(name) == fold(site_column)
            if typed[f"role-{row}"] == "strata" and not is_site:
                names.append(name)
        if site_column and typed["site_use"] == "strata":
            names.append(site_column)

        # Those that were strata already keep their order.
        kept = [name for name in self.balance.get("strata", ()) if name in names]
        return kept + [name for name in names if name not in kept]

    def _read_outcome(self, typed: TypedFields, row: int) -> Keys:
        before = self.outcomes[row] if row < len(self.outcomes) else {}
        outcome: Keys = {key: typed[f"outcome-{key}-{row}"] for key in _OUTCOME_KEYS}
        outcome["event_value"] = typed.number(f"outcome-event_value-{row}")
        if outcome["type"] != "time-to-event":
            outcome |= dict.fromkeys(("time", "event", "event_value"))
        outcome = _without_blanks(before | outcome | {"adjust_for": None})

        # An empty list is not a blank here: it means no adjustment.
        adjust_for = typed.adjustment_set(f"-{row}")
        if adjust_for is not None:
            outcome["adjust_for"] = adjust_for
        return outcome

    def _set_sites(self, typed: TypedFields, design: Keys) -> None:
        """The site becomes a covariate, or else only a list of sites."""
        column = typed["site_column"]
        use = typed["site_use"]
        same_name = (
            _find_covariate(design["covariates"], column)
            or _find_covariate(self.known, column)
            or {}
        )

        sites_text = typed["sites"]
        if not sites_text and column != self.base.get("site_column"):
            # A column that is newly chosen brings the levels that the sample had.
            sites_text = _levels_as_text(same_name)
        levels = _levels_from_text(sites_text, same_name)

        covariates = [covariate for covariate in design["covariates"] if covariate is not same_name]
        sites = None
        if column and use == "record":
            sites = levels["levels"]
        elif column:
            position = self.known.index(same_name) if same_name is self.site else 0
            site = _site_covariate(column, levels, same_name)
            covariates.insert(position, self._with_role(typed, site, role=use))

        design["site_column"] = column
        design["sites"] = sites
        design["covariates"] = covariates

    def _set_sizes(self, typed: TypedFields, design: Keys) -> None:
        """Uneven cohorts from a design file stay, unless a size is changed."""
        shown = self.fields()
        if any(typed[key] != shown[key] for key in ("planned_size", "cohort_size")):
            design["planned_size"] = typed.number("planned_size")
            design["cohort_size"] = typed.number("cohort_size")
            design["planned_cohorts"] = None

    def _read_waiting_list(self, typed: TypedFields) -> Keys | None:
        if typed["arrival"] != "list":
            return None
        before = self.base.get("waiting_list") or {}
        rule = dict(before)
        rule["max_wait_hours"] = typed.number("max_wait_hours")
        rule["urgent"] = typed.is_ticked("urgent")
        # A list that a design file cuts only by time is not given a size.
        if not before or "cohort_size" in before:
            rule["cohort_size"] = typed.number("cohort_size")
        return _without_blanks(rule)


def _site_covariate(column: str, levels: Keys, before: Keys) -> Keys:
    covariate = {"name": column, "type": "categorical"} | levels
    for key in ("aliases", "missing_codes", "tier", "weight", "balance"):
        covariate[key] = before.get(key)
    return covariate


def _adjustment_choice(outcome: Keys) -> str:
    if "adjust_for" not in outcome:
        return "all"
    return "listed" if outcome["adjust_for"] else "none"


def _without_blanks(keys: Keys) -> Keys:
    return {key: value for key, value in keys.items() if value not in (None, "", [], {})}


def _find_covariate(covariates: list[Keys], name: str) -> Keys | None:
    if not name:
        return None
    for covariate in covariates:
        if fold(covariate.get("name", "")) == fold(name):
            return covariate
    return None


def _levels_as_text(covariate: Keys) -> str:
    """Each line is a level, then its other spellings after bars: `female | F | 2`."""
    aliases = covariate.get("level_aliases", {})
    lines = []
    for level in covariate.get("levels", ()):
        spellings = [level, *aliases.get(level, ())]
        lines.append(" | ".join(spellings))
    return "\n".join(lines)


def _levels_from_text(text: str, before: Keys) -> Keys:
    """The reverse of `_levels_as_text`."""
    levels = []
    aliases = {}
    for line in lines_of(text):
        level = _level_of_line(line, known_levels=before.get("levels", ()))
        levels.append(level)
        rest = line.removeprefix(level)
        spellings = lines_of(rest.replace("|", "\n"))
        if spellings:
            aliases[level] = spellings
    return {"levels": levels, "level_aliases": aliases}


def _level_of_line(line: str, known_levels: Collection[str]) -> str:
    """A level ends at the first bar, unless it is a known one that has a bar in it."""
    matching = [level for level in known_levels if f"{line} |".startswith(f"{level} |")]
    if matching:
        return max(matching, key=len)
    return line.partition("|")[0].strip()
