"""A recorded tipping point, in sentences that a clinician can read."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from rerand.stats.inference.tipping.hazards import MOST_TIMES
from rerand.stats.inference.tipping.shifts import MOST_SDS

Json = Mapping[str, Any]

_TOO_LITTLE = {
    "shift": "The known outcomes do not vary within the arms, so no tipping point is sought.",
    "hazard": "There are too few events for a tipping-point analysis.",
}
_HIGHER_AND_LOWER = {
    "shift": ("higher outcomes", "lower outcomes"),
    "events": ("a higher risk", "a lower risk"),
    "hazard": ("a higher hazard", "a lower hazard"),
}


@dataclass(frozen=True)
class TippingWords:
    point: Json
    arm_names: list[str]
    has_margin: bool

    def fields(self) -> dict[str, Any]:
        """Those that the API puts in the place of the recorded point, or beside it."""
        point = {**self.point, "legend": self.legend()}
        return {"tipping_summary": self.summary(), "tipping_point": point}

    def summary(self) -> str:
        point = self.point
        if "grid" not in point:
            return _TOO_LITTLE[point["departure"]]

        conditions: dict[str, list[str]] = {}
        unchanged_arms = []
        for arm, change in enumerate(point["in_one_arm"]):
            if change:
                condition = self._condition(arm, change["at"][arm])
                conditions.setdefault(change["conclusion"], []).append(condition)
            elif point["missing"][arm]:
                unchanged_arms.append(self.arm_names[arm])

        together = point["in_both_arms"]
        if not conditions and not together:
            return f"The conclusion holds {self._whole_range()}."
        if not conditions:
            both = [self._condition(arm, value) for arm, value in enumerate(together["at"])]
            return (
                f"{self._change(together['conclusion'])} if {', and also '.join(both)}. "
                f"No departure{self._limit()} in one arm alone changes the conclusion."
            )

        sentences = []
        for conclusion, alternatives in conditions.items():
            sentences.append(f"{self._change(conclusion)} if {', or if '.join(alternatives)}.")
        for name in unchanged_arms:
            sentences.append(f"No departure{self._limit()} in {name} alone changes the conclusion.")
        return " ".join(sentences)

    def legend(self) -> dict[str, str]:
        """What each sign of the grid stands for."""
        if self.has_margin:
            shown = "Non-inferiority shown"
            return {"+": shown, "0": "Non-inferiority not shown", "-": shown}
        higher, lower = _HIGHER_AND_LOWER[self.point["departure"]]
        return {
            "+": f"Significant, with {higher} in {self.arm_names[0]}",
            "0": "Not significant",
            "-": f"Significant, with {lower} in {self.arm_names[0]}",
        }

    def _change(self, conclusion: str) -> str:
        if self.has_margin and conclusion == "neither":
            return "Non-inferiority would no longer be shown"
        if self.has_margin:
            return "Non-inferiority would be shown"
        if conclusion == "neither":
            return "The result would no longer be significant"
        higher, lower = _HIGHER_AND_LOWER[self.point["departure"]]
        finding = higher if conclusion == "greater" else lower
        return f"The result would become significant, with {finding} in {self.arm_names[0]},"

    def _condition(self, arm: int, value: float) -> str:
        point = self.point
        name = self.arm_names[arm]
        count = point["missing"][arm]
        if point["departure"] == "hazard":
            lost = "the subject" if count == 1 else f"the {count:,} subjects"
            return f"{lost} lost from {name} had {value:.3g} times the hazard of those who stayed"

        outcomes = "the missing outcome" if count == 1 else f"the {count:,} missing outcomes"
        if point["departure"] == "events":
            predicted = f"{point['predicted'][arm]:,.1f} predicted"
            if count == 1:
                return f"{outcomes} in {name} were {'an' if value else 'no'} event ({predicted})"
            were_events = "were an event" if value == 1 else "were events"
            return f"{value:,.0f} of {outcomes} in {name} {were_events} ({predicted})"

        size = f"{_figure(abs(value))} ({abs(value) / point['sd']:.2g} SD)"
        direction = "higher" if value > 0 else "lower"
        verb = "were" if count == 1 else "averaged"
        return f"{outcomes} in {name} {verb} {size} {direction} than predicted"

    def _limit(self) -> str:
        if self.point["departure"] == "shift":
            return f" of up to {MOST_SDS} SD"
        if self.point["departure"] == "hazard":
            return f" by a factor of up to {MOST_TIMES}"
        return ""

    def _whole_range(self) -> str:
        if self.point["departure"] == "shift":
            size = f"{_figure(MOST_SDS * self.point['sd'])} ({MOST_SDS} SD)"
            return f"if each arm's missing outcomes average within {size} of the prediction"
        if self.point["departure"] == "hazard":
            return (
                f"if those lost from each arm had anything from 1/{MOST_TIMES} to {MOST_TIMES} "
                "times the hazard of those who stayed"
            )
        return "whatever the missing outcomes were"


def _figure(value: float) -> str:
    """Three digits, with no exponent for an everyday number."""
    if 100 <= value < 1e12:
        return f"{value:,.0f}"
    return f"{value:.3g}"
