"""The tests of one outcome: that all arms are alike, and of each contrast."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rerand.stats.design import Alternative, AnalysisSpec, Contrast, Outcome
from rerand.stats.inference.comparisons.arguments import for_all_arms, for_contrasts
from rerand.stats.inference.many_arms import (
    AlikeResult,
    ArmComparison,
    ContrastResult,
    check_arms,
    fit_arms,
)
from rerand.stats.inference.trial_data import TrialData, null_effect
from rerand.stats.replay.reference import Reference


@dataclass(frozen=True)
class OutcomeTests:
    """`spec` must have its defaults filled in."""

    data: TrialData
    reference: Reference
    spec: AnalysisSpec

    @property
    def outcome(self) -> Outcome:
        return self.data.design.outcome(self.spec.outcome)

    @cached_property
    def contrasts(self) -> list[Contrast]:
        return self.data.design.contrasts(self.spec.contrasts)

    @cached_property
    def everyone(self) -> ArmComparison:
        """The fit to all the subjects, whenever they were enrolled."""
        return self._fit(len(self.data.arms))

    def alike(self) -> AlikeResult:
        if len(self.data.periods) > 1:
            return fit_arms(reference=self.reference, **for_all_arms(self.data, self.spec)).alike()
        return self.everyone.alike()

    @cached_property
    def results(self) -> dict[Contrast, ContrastResult]:
        """In the order of `contrasts`. One that has too few outcomes is left out."""
        # Contrasts of the same subjects and hypothesis share a pass over the reference set.
        groups: dict[tuple[int, float, Alternative], list[Contrast]] = {}
        for contrast in self.contrasts:
            subjects = self.data.concurrent(contrast.arms)
            groups.setdefault((subjects, *self._hypothesis(contrast)), []).append(contrast)

        found: dict[Contrast, ContrastResult] = {}
        for (subjects, null, alternative), contrasts in groups.items():
            fit = self._concurrent_fit(subjects)
            if fit is None:
                continue
            testable = [contrast for contrast in contrasts if fit.can_test(contrast.weights)]
            results = fit.contrasts([contrast.weights for contrast in testable], null, alternative)
            found.update(zip(testable, results, strict=True))
        return {contrast: found[contrast] for contrast in self.contrasts if contrast in found}

    def outcome_counts(self, contrast: Contrast) -> list[int]:
        """For each arm of the contrast, how many of its concurrent subjects have the outcome."""
        subjects = self.data.concurrent(contrast.arms)
        has_outcome = self.everyone.sample.has_outcome[:subjects]
        arms = self.data.arms[:subjects][has_outcome]
        return [int(np.count_nonzero(arms == arm)) for arm in contrast.arms]

    def _hypothesis(self, contrast: Contrast) -> tuple[float, Alternative]:
        """The effect that is tested, and the alternative."""
        # Neither direction of an interaction is the better one, so it has no margin either.
        if contrast.kind == "interaction":
            return 0.0, "two-sided"
        alternative = self.spec.alternative or "two-sided"
        if self.outcome.type == "continuous":
            return null_effect(self.outcome, self.spec), alternative
        return 0.0, alternative

    def _concurrent_fit(self, subjects: int) -> ArmComparison | None:
        """None if these first subjects are too few for the statistic."""
        if subjects == len(self.data.arms):
            return self.everyone
        try:
            return self._fit(subjects)
        except ValueError:
            return None

    def _fit(self, subjects: int) -> ArmComparison:
        """The fit to the first subjects. The others count as having no outcome."""
        arguments = for_contrasts(self.data, self.spec)
        arguments["y"][subjects:] = np.nan
        return fit_arms(reference=self.reference, **arguments)


def check_outcome(data: TrialData, spec: AnalysisSpec) -> None:
    """Raise ValueError if the statistic cannot be fitted to all the subjects."""
    arm_count = len(data.design.arms)
    check_arms(arm_count=arm_count, **for_contrasts(data, spec))
    if len(data.periods) > 1:
        check_arms(arm_count=arm_count, **for_all_arms(data, spec))
