"""The part of the form for a new trial that chooses the method and its options."""

from dataclasses import dataclass
from typing import Any

from rerand.stats.design.distances import DISTANCES
from rerand.stats.design.editions import Defaults
from rerand.stats.design.methods import METHODS, MethodFacts
from rerand.web.console.typed_fields import TypedFields, numbers_as_text

_USUAL_METHODS = {
    "rerandomization": "Rerandomization",
    "minimization": "Minimization",
    "blocks": "Permuted blocks",
    "big-stick": "Big stick",
    "complete": "Complete randomization",
}


def method_choices() -> list[tuple[str, str]]:
    """Every method's name and label, with those first that protocols name most."""
    choices = list(_USUAL_METHODS.items())
    for name in METHODS:
        if name not in _USUAL_METHODS:
            choices.append((name, name.replace("-", " ").capitalize()))
    return choices


@dataclass(frozen=True)
class MethodFields:
    """The stylesheet hides the options of other methods. They are still sent, but not read."""

    balance: dict[str, Any]
    """The `[balance]` table that is being changed."""
    defaults: Defaults

    @property
    def name(self) -> str:
        name: str = self.balance.get("method", self.defaults.method)
        return name

    @property
    def has_budget(self) -> bool:
        """A list of each cohort's draws sets the budget itself."""
        return not isinstance(self.balance.get("schedule"), list)

    def fields(self) -> dict[str, Any]:
        return {
            "method": self.name,
            "budget": self.balance.get("budget", self.defaults.budget),
            "q": self.balance.get("q"),
            "block_sizes": numbers_as_text(self.balance.get("block_sizes", ())),
            "max_imbalance": self.balance.get("max_imbalance"),
        }

    def chosen(self, typed: TypedFields) -> MethodFacts:
        """The method in the form. If it is unknown, the design's own check refuses it."""
        return METHODS.get(typed["method"], METHODS[self.name])

    def is_changed(self, typed: TypedFields) -> bool:
        return self.chosen(typed) is not METHODS[self.name]

    def reads_weights(self, typed: TypedFields) -> bool:
        distance = DISTANCES[self.balance.get("distance", self.defaults.distance)]
        return "weight" in (*self.chosen(typed).options, *distance.options)

    def read(self, typed: TypedFields) -> dict[str, Any]:
        """The new `[balance]` table, with None for an option that the method does not read."""
        method = self.chosen(typed)
        balance = self.balance | {"method": typed["method"] or self.name}
        options = {
            "q": typed.number("q"),
            "block_sizes": typed.counts("block_sizes"),
            "max_imbalance": typed.number("max_imbalance"),
            "rerandomize": self.balance.get("rerandomize"),
        }
        for key, value in options.items():
            balance[key] = value if key in method.options else None
        if self.has_budget and (method.has_threshold or method.takes_best):
            balance["budget"] = typed.number("budget")
        return balance
