"""What a simulated trial of more than two arms tests, and which of its powers counts."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rerand.stats.arrays import Floats
from rerand.stats.design.arms import Contrast
from rerand.stats.planning.forecasting.scenario import Study

_ROUNDING = 1e-9
_ADJUSTMENTS = {
    "step-down": "with the step-down adjustment",
    "single-step": "with the single-step adjustment",
    "none": "with no adjustment for their number",
}


@dataclass(frozen=True)
class Findings:
    """How strongly some trials reject each hypothesis, as a chance from 0 to 1.

    Within a trial, a contrast with a smaller adjusted p-value is rejected whenever one with a
    larger is. So `ranks` tells which sets of them are rejected together.
    """

    alike: Floats
    """One for each trial."""
    contrasts: Floats
    """(contrasts, trials)"""
    ranks: Floats
    """(contrasts, trials): the adjusted p-values, or anything in the same order."""

    def of_any(self, chosen: NDArray[np.bool_]) -> float:
        return self._at(self.ranks[chosen].argmin(axis=0), chosen)

    def of_all(self, chosen: NDArray[np.bool_]) -> float:
        return self._at(self.ranks[chosen].argmax(axis=0), chosen)

    def _at(self, rows: NDArray[np.intp], chosen: NDArray[np.bool_]) -> float:
        return float(np.take_along_axis(self.contrasts[chosen], rows[None], axis=0).mean())


@dataclass(frozen=True)
class Hypotheses:
    """The design's contrasts, when the arms have these effects."""

    study: Study
    arm_effects: tuple[float, ...]
    """Each arm against the control: a difference, or a hazard ratio."""

    @classmethod
    def at(cls, study: Study, effect: float) -> "Hypotheses":
        return cls(study, study.arm_effects(effect))

    @classmethod
    def under_null(cls, study: Study) -> "Hypotheses":
        return cls(study, study.null_effects)

    @cached_property
    def contrasts(self) -> list[Contrast]:
        return self.study.design.contrasts(self.study.analysis.contrasts)

    @cached_property
    def weights(self) -> Floats:
        """(contrasts, arms)"""
        return np.array([contrast.weights for contrast in self.contrasts])

    @property
    def values(self) -> list[float]:
        """Of each contrast: a difference, or a hazard ratio."""
        steps = self._contrast_steps
        values: list[float] = (np.exp(steps) if self._are_ratios else steps).tolist()
        return values

    @cached_property
    def are_false(self) -> NDArray[np.bool_]:
        """For each contrast, whether the test has something to find."""
        return np.greater(self._beyond_null, _ROUNDING * np.abs(self.null_steps))

    @cached_property
    def sought(self) -> NDArray[np.bool_]:
        """The contrasts that are to be found. An interaction is one only if nothing else is."""
        chosen = self.study.chosen_comparison
        if chosen is not None:
            return np.equal(np.arange(len(self.contrasts)), chosen)
        candidates = (self._are_main & self.are_false, self.are_false, self._are_main)
        return next(candidate for candidate in candidates if candidate.any())

    @cached_property
    def weakest(self) -> NDArray[np.bool_]:
        """The sought contrasts that are hardest to find. Several may be equally so."""
        shares = np.array(self.study.design.shares, float)
        errors = np.sqrt(self.weights**2 @ (self._arm_variances / shares))
        strengths = np.where(self.sought, self._beyond_null / errors, np.inf)
        return np.asarray(np.isclose(strengths, strengths.min(), rtol=1e-6, atol=0))

    @cached_property
    def null_steps(self) -> Floats:
        """Each contrast's value under its null hypothesis, on the scale where effects add."""
        null = self.study.null
        return np.where(self._are_main, math.log(null) if self._are_ratios else null, 0.0)

    @cached_property
    def sides(self) -> Floats:
        """For each contrast, 1 or −1 for the side that is tested, or 0 for both."""
        side = {"greater": 1.0, "less": -1.0, "two-sided": 0.0}[self.study.scenario.alternative]
        return np.where(self._are_main, side, 0.0)

    def figures(self, findings: Findings) -> dict[str, float | list[float]]:
        """The shares of trials that find each thing. `power` is the one that is aimed at."""
        by_contrast = findings.contrasts.mean(axis=1)
        powers = {
            "each": float(by_contrast[self.weakest].mean()),
            "any": findings.of_any(self.sought),
            "all": findings.of_all(self.sought),
            "alike": float(findings.alike.mean()),
        }
        are_true = ~self.are_false
        return {
            **powers,
            "power": powers[self.study.scenario.aim or "each"],
            "wrong": findings.of_any(are_true) if are_true.any() else 0.0,
            "contrasts": by_contrast.tolist(),
        }

    @property
    def aim_in_words(self) -> str:
        """It completes "Power is that"."""
        scenario = self.study.scenario
        if scenario.aim == "alike":
            return "of the test that all arms are alike"
        adjustment = _ADJUSTMENTS[scenario.adjustment or "step-down"]
        if scenario.aim in ("any", "all"):
            chosen = self.sought
            opening = "of finding at least one of" if scenario.aim == "any" else "of finding all of"
        else:
            chosen = self.weakest
            opening = "of finding each of"
        names = [self.contrasts[index].name for index in np.flatnonzero(chosen)]
        if len(names) == 1:
            return f"of finding {names[0]}, {adjustment}"
        return f"{opening} these, {adjustment}: {'; '.join(names)}"

    @cached_property
    def _are_main(self) -> NDArray[np.bool_]:
        """The others are interactions, which are tested on both sides and with no margin."""
        return np.array([contrast.kind != "interaction" for contrast in self.contrasts])

    @property
    def _are_ratios(self) -> bool:
        return bool(self.study.scenario.event_rate)

    @cached_property
    def _contrast_steps(self) -> Floats:
        effects = np.array(self.arm_effects)
        arm_steps = np.log(effects) if self._are_ratios else effects
        steps = self.weights @ arm_steps
        return np.where(np.abs(steps) > _ROUNDING * np.abs(arm_steps).max(), steps, 0.0)

    @cached_property
    def _beyond_null(self) -> Floats:
        """How far each contrast is from its null hypothesis, on a side that the test looks at."""
        shifts = self._contrast_steps - self.null_steps
        return np.where(self.sides == 0, np.abs(shifts), self.sides * shifts)

    @property
    def _arm_variances(self) -> Floats:
        *effects, _ = self.arm_effects
        pairs = [self.study.scenario.variances(effect, 0.5) for effect in effects]
        return np.array([*(treated for treated, _ in pairs), pairs[0][1]])


def power_in_words(study: Study) -> str | None:
    """Which power a study of more than two arms aims at."""
    if not study.has_many_arms or study.scenario.effect is None:
        return None
    return f"Power is that {Hypotheses.at(study, study.scenario.effect).aim_in_words}."
