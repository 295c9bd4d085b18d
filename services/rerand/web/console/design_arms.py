"""The part of the form for a new trial that gives its arms, or the factors that make them."""

from dataclasses import dataclass
from typing import Any

from rerand import limits
from rerand.stats.design.arms import with_factorial_arms
from rerand.web.console.typed_fields import TypedFields

_Keys = dict[str, Any]

LAYOUTS = {f"arms-{count}": f"{count} arms" for count in range(2, limits.ARMS + 1)} | {
    "factors-2": "A 2×2 factorial: 4 arms",
    "factors-3": "A 2×2×2 factorial: 8 arms",
}
"""The form's choices for the arms. Each value ends in the number of rows that it fills in."""

_ORDINALS = ("First", "Last", "Second", "Third", "Fourth", "Fifth", "Sixth", "Seventh")
ARM_LABELS = tuple(f"{ordinal} arm" for ordinal in _ORDINALS)
"""By row. Rows 0 and 1 are always in use, and further arms go between them."""
FACTOR_LABELS = ("First factor", "Second factor", "Third factor")


def arm_rows(count: int) -> list[int]:
    """The row of each arm, in the order of the design. The control keeps its row."""
    return [0, *range(2, count), 1]


@dataclass(frozen=True)
class ArmFields:
    """The stylesheet hides the rows that the layout does not use. They are sent, but not read."""

    base: _Keys
    """The design that is being changed."""

    @property
    def _factors(self) -> list[_Keys]:
        return list(self.base.get("factors", ()))

    @property
    def _arms(self) -> list[_Keys]:
        return list(with_factorial_arms(self.base)["arms"])

    @property
    def _layout(self) -> str:
        if self._factors:
            return f"factors-{len(self._factors)}"
        return f"arms-{len(self._arms)}"

    def fields(self) -> _Keys:
        values: _Keys = {"layout": self._layout}
        values |= {f"weight-{row}": 1 for row in range(limits.ARMS)}
        for row, arm in _by_row(self._arms).items():
            values[f"arm-{row}"] = arm["name"]
            values[f"weight-{row}"] = arm.get("weight", 1)
        for row, factor in enumerate(self._factors):
            given, withheld = factor.get("levels", (None, None))
            values[f"factor-{row}"] = factor["name"]
            values[f"with-{row}"] = given
            values[f"without-{row}"] = withheld
        return values

    def read(self, typed: TypedFields) -> _Keys:
        """The design's `arms`, `factors` and `analysis`, with None for one that it does without."""
        layout = typed["layout"] if typed["layout"] in LAYOUTS else self._layout
        kind, _, count = layout.partition("-")
        if kind == "arms":
            arms = [self._read_arm(typed, row) for row in arm_rows(int(count))]
            keys: _Keys = {"arms": arms, "factors": None}
        else:
            factors = [_read_factor(typed, row) for row in range(int(count))]
            arms = with_factorial_arms({"factors": factors})["arms"]
            keys = {"arms": self._with_kept_weights(arms), "factors": factors}

        # A row of a factorial is another treatment in any other layout.
        is_comparable = layout == self._layout or not (self._factors or keys["factors"])
        keys["analysis"] = self._analysis_for(arms if is_comparable else [])
        return keys

    def _read_arm(self, typed: TypedFields, row: int) -> _Keys:
        before = _by_row(self._arms).get(row, {})
        return before | {"name": typed[f"arm-{row}"], "weight": typed.number(f"weight-{row}")}

    def _with_kept_weights(self, arms: list[_Keys]) -> list[_Keys] | None:
        """A factorial needs no list of arms, unless a design file gave them unequal weights."""
        if not self._factors or "arms" not in self.base or len(arms) != len(self._arms):
            return None
        return [before | arm for before, arm in zip(self._arms, arms, strict=True)]

    def _analysis_for(self, arms: list[_Keys]) -> _Keys:
        """A contrast follows its arms to their new names, and goes if one of them does."""
        old_arms = _by_row(self._arms)
        new_names = {}
        if len(arms) > 2:  # Two arms take no contrasts.
            for row, arm in _by_row(arms).items():
                if row in old_arms:
                    new_names[old_arms[row]["name"]] = arm["name"]

        analysis = _with_new_names(self.base.get("analysis", {}), new_names)
        if "prespecified" in analysis:
            planned = analysis["prespecified"]
            analysis["prespecified"] = [_with_new_names(each, new_names) for each in planned]
        return analysis


def _by_row(arms: list[_Keys]) -> dict[int, _Keys]:
    return dict(zip(arm_rows(len(arms)), arms, strict=True))


def _read_factor(typed: TypedFields, row: int) -> _Keys:
    name = typed[f"factor-{row}"]
    given = typed[f"with-{row}"]
    withheld = typed[f"without-{row}"]
    if not given and not withheld:
        return {"name": name}
    return {"name": name, "levels": [given or name, withheld or f"no {name}"]}


def _with_new_names(table: _Keys, new_names: dict[str, str]) -> _Keys:
    """A copy of a table that may have `contrasts`."""
    copy = dict(table)
    renamed = [_renamed(contrast, new_names) for contrast in copy.pop("contrasts", ())]
    kept = [contrast for contrast in renamed if contrast]
    if kept:
        copy["contrasts"] = kept
    return copy


def _renamed(contrast: _Keys, new_names: dict[str, str]) -> _Keys | None:
    """None if one of its arms is gone."""
    old_names = contrast.get("arms") or contrast["weights"]
    if not all(new_names.get(name) for name in old_names):
        return None
    if "arms" in contrast:
        return contrast | {"arms": [new_names[name] for name in old_names]}
    weights = {new_names[name]: weight for name, weight in contrast["weights"].items()}
    return contrast | {"weights": weights}
