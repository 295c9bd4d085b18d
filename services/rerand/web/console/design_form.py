"""A design as the fields of a form, and back. What the form has no field for is kept as it was."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from rerand.features.reports.templating import exact
from rerand.stats.values.spellings import NUMBER, plain
from rerand.text import fold

Keys = dict[str, Any]

BLANK: Keys = {"arms": [{"name": "treatment"}, {"name": "control"}], "id_column": "id"}
_COVARIATE = ("name", "type", "min", "max", "transform")
_OUTCOME = ("name", "type", "time", "event", "event_value")


@dataclass
class DesignForm:
    base: Keys
    """The design that is being changed. It need not be whole."""
    offered: list[Keys] = field(default_factory=list)
    """Other covariates that it could have."""

    def __post_init__(self) -> None:
        own = self.base.get("covariates", [])
        names = {fold(keys["name"]) for keys in own}
        self.known = [*own, *(keys for keys in self.offered if fold(keys["name"]) not in names)]
        self.site = _named(own, self.base.get("site_column", ""))
        self.covariates = [keys for keys in self.known if keys is not self.site]
        self.outcomes: list[Keys] = self.base.get("outcomes", [])
        self.balance: Keys = self.base.get("balance", {})

    @property
    def has_budget(self) -> bool:
        """A list of each cohort's draws sets the budget itself."""
        return not isinstance(self.balance.get("schedule"), list)

    def rows_of(self, names: Collection[str]) -> list[int]:
        """The form's rows for the covariates of these names."""
        return [n for n, keys in enumerate(self.covariates) if keys["name"] in names]

    def fields(self) -> dict[str, str]:
        base, listed = self.base, self.base.get("waiting_list") or {}
        sizes = base.get("planned_cohorts", [])
        found: Keys = {
            "name": base.get("name"),
            "blinded": base.get("blinded"),
            "id_column": base.get("id_column", "id"),
            "confirmations": "\n".join(base.get("confirmations", ())),
            "planned_size": sum(sizes) or None,
            "cohort_size": listed.get("cohort_size") or next(iter(sizes), None),
            "arrival": "list" if listed else "cohorts",
            "max_wait_hours": listed.get("max_wait_hours"),
            "urgent": listed.get("urgent", False),
            "budget": self.balance.get("budget", 10_000),
            "site_column": base.get("site_column"),
            "sites": _as_lines(self.site or {"levels": base.get("sites", ())}),
            "site_use": "record" if base.get("site_column") and not self.site else "balance",
        }
        if self.site and self.site["name"] in self.balance.get("strata", ()):
            found["site_use"] = "strata"
        for n, arm in enumerate(base["arms"]):
            found |= {f"arm-{n}": arm["name"], f"weight-{n}": arm.get("weight", 1)}
        for n, keys in enumerate(self.covariates):
            found |= {f"{key}-{n}": keys.get(key) for key in _COVARIATE}
            found[f"use-{n}"] = keys in base.get("covariates", ())
            found |= {f"levels-{n}": _as_lines(keys), f"missing-{n}": keys.get("missing") == "mean"}
        for n, keys in enumerate(self.outcomes):
            found |= {f"outcome-{key}-{n}": keys.get(key) for key in _OUTCOME}
        return {name: exact(value) for name, value in found.items()}

    def design(self, typed: Mapping[str, str]) -> Keys:
        """Unchecked. A number that cannot be read stays text, for the design's own check."""
        text = _Typed({name: value.replace("\r\n", "\n").strip() for name, value in typed.items()})
        found: Keys = {
            "name": text["name"],
            "blinded": {"yes": True, "no": False}.get(text["blinded"]),
            "id_column": text["id_column"],
            "confirmations": _lines(text["confirmations"]),
            "arms": [{"name": text[f"arm-{n}"], "weight": text.n(f"weight-{n}")} for n in (0, 1)],
            "covariates": [
                self._covariate(text, n) for n in text.rows("use-") if text[f"use-{n}"] == "yes"
            ],
            "outcomes": [
                self._outcome(text, n)
                for n in text.rows("outcome-name-")
                if text[f"outcome-name-{n}"]
            ],
            "balance": self.balance | ({"budget": text.n("budget")} if self.has_budget else {}),
        }
        self._sites(text, found)
        self._sizes(text, found)
        found["balance"] = _given(found["balance"])
        return _given(found) | {key: kept for key, kept in self.base.items() if key not in found}

    def _covariate(self, text: "_Typed", n: int) -> Keys:
        was = self.covariates[n] if n < len(self.covariates) else {}
        keys = was | dict.fromkeys(("levels", "level_aliases", "min", "max", "transform"))
        keys |= {"name": text[f"name-{n}"], "type": text[f"type-{n}"]}
        keys["missing"] = "mean" if text[f"missing-{n}"] == "yes" else None
        if keys["type"] == "categorical":
            return _given(keys | _as_levels(text[f"levels-{n}"], was))
        ends = {end: text.n(f"{end}-{n}") for end in ("min", "max")}
        return _given(keys | ends | {"transform": text[f"transform-{n}"]})

    def _outcome(self, text: "_Typed", n: int) -> Keys:
        was = self.outcomes[n] if n < len(self.outcomes) else {}
        keys: Keys = {key: text[f"outcome-{key}-{n}"] for key in _OUTCOME}
        keys["event_value"] = text.n(f"outcome-event_value-{n}")
        if keys["type"] != "time-to-event":
            keys |= dict.fromkeys(("time", "event", "event_value"))
        return _given(was | keys)

    def _sites(self, text: "_Typed", found: Keys) -> None:
        column, use = text["site_column"], text["site_use"]
        own = _named(found["covariates"], column) or _named(self.known, column) or {}
        is_new = column != self.base.get("site_column")
        levels = _as_levels(text["sites"] or (_as_lines(own) if is_new else ""), own)
        covariates = [keys for keys in found["covariates"] if keys is not own]
        before = (self.site or {}).get("name")
        strata = [name for name in self.balance.get("strata", ()) if name not in (before, column)]
        found |= {"site_column": column, "sites": None, "covariates": covariates}
        if column and use == "record":
            found["sites"] = levels["levels"]
        elif column:
            kept = {key: own.get(key) for key in ("aliases", "missing_codes", "tier", "weight")}
            site = _given({"name": column, "type": "categorical"} | levels | kept)
            covariates.insert(self.known.index(own) if own is self.site else 0, site)
            strata += [column] * (use == "strata")
        found["balance"]["strata"] = strata

    def _sizes(self, text: "_Typed", found: Keys) -> None:
        """Uneven cohorts from a design file stay, unless a size is changed."""
        shown, sizes = self.fields(), ("planned_size", "cohort_size")
        if any(text[key] != shown[key] for key in sizes):
            found |= {key: text.n(key) for key in sizes} | {"planned_cohorts": None}
        was, found["waiting_list"] = self.base.get("waiting_list"), None
        if text["arrival"] == "list":
            rule = {"max_wait_hours": text.n("max_wait_hours"), "urgent": text["urgent"] == "yes"}
            if not was or "cohort_size" in was:
                rule["cohort_size"] = text.n("cohort_size")
            found["waiting_list"] = _given((was or {}) | rule)


class _Typed(dict[str, str]):
    def __missing__(self, name: str) -> str:
        return ""

    def n(self, name: str) -> Any:
        if not NUMBER.fullmatch(text := plain(self[name])):
            return text or None
        return int(value) if (value := float(text)).is_integer() and abs(value) < 2**53 else value

    def rows(self, prefix: str) -> list[int]:
        ends = (name.removeprefix(prefix) for name in self if name.startswith(prefix))
        return sorted(int(end) for end in ends if end.isdecimal() and len(end) < 6)


def _given(keys: Keys) -> Keys:
    return {key: value for key, value in keys.items() if value not in (None, "", [], {})}


def _named(covariates: list[Keys], name: str) -> Keys | None:
    return next((c for c in covariates if name and fold(c.get("name", "")) == fold(name)), None)


def _lines(text: str) -> list[str]:
    return [line.strip() for line in text.split("\n") if line.strip()]


def _as_lines(keys: Keys) -> str:
    others = keys.get("level_aliases", {})
    return "\n".join(" | ".join([one, *others.get(one, ())]) for one in keys.get("levels", ()))


def _as_levels(text: str, was: Keys) -> Keys:
    """A line is a level, then its other spellings after bars. A known level may hold a bar."""
    levels, others = [], {}
    for line in _lines(text):
        known = (one for one in was.get("levels", ()) if f"{line} |".startswith(f"{one} |"))
        level = max(known, key=len, default=line.partition("|")[0].strip())
        levels.append(level)
        if names := _lines(line.removeprefix(level).replace("|", "\n")):
            others[level] = names
    return {"levels": levels, "level_aliases": others}
