"""The arms' covariate means, and how far apart they are in standard deviations."""

import math

import numpy as np

from rerand.features.reports.schemas import ArmDifferences, ArmMeans
from rerand.stats.allocation.coding import standardize
from rerand.stats.arrays import Arms, Floats
from rerand.stats.design import Contrast, Design
from rerand.stats.design.arms import Factor, against_control, factorial_contrasts


class ArmCovariates:
    """From each subject's arm and coded covariates."""

    def __init__(self, design: Design, arms: Arms, coded: Floats) -> None:
        self._design = design
        self._coded = coded
        self._membership = arms == np.arange(len(design.arms))[:, None]
        self._sizes = self._membership.sum(axis=1)
        # A standardized column has length 1, so its standard deviation is 1/√(n − 1).
        in_deviations = standardize(coded) * math.sqrt(len(arms) - 1)
        sums = self._membership @ in_deviations
        self._standardized_means = sums / np.maximum(self._sizes, 1)[:, None]

    def means(self) -> list[ArmMeans]:
        found = []
        for arm, members in zip(self._design.arms, self._membership, strict=True):
            rows = self._coded[members]
            means = dict(zip(self._design.columns, map(_mean_of_known, rows.T), strict=True))
            found.append(
                ArmMeans(name=arm.name, closed=bool(arm.closed), size=len(rows), means=means)
            )
        return found

    def comparisons(self) -> list[ArmDifferences]:
        found = []
        for names, contrast in _compared(self._design):
            arms = list(contrast.arms)
            sizes = self._sizes[arms]
            if not sizes.all():
                continue
            weights = np.array(contrast.weights)[arms]
            comparison = ArmDifferences(
                arms=names,
                differences=self._by_column(weights @ self._standardized_means[arms]),
                chance=1.96 * math.sqrt(np.sum(weights**2 / sizes)),
            )
            found.append(comparison)
        return found

    def ranges(self) -> dict[str, float]:
        """The largest difference between any two arms that have somebody."""
        means = self._standardized_means[self._sizes > 0]
        return self._by_column(np.ptp(means, axis=0))

    def _by_column(self, values: Floats) -> dict[str, float]:
        return dict(zip(self._design.columns, values.tolist(), strict=True))


def _compared(design: Design) -> list[tuple[tuple[str, str], Contrast]]:
    """Each arm against the control, or a factorial's main effects, with each side's name."""
    if design.factors:
        sides = [_sides_of(factor) for factor in design.factors]
        contrasts = factorial_contrasts(design.factors)[: len(sides)]
    else:
        *treatments, control = design.arm_names
        sides = [(treatment, control) for treatment in treatments]
        contrasts = against_control(design.arm_names)
    return list(zip(sides, contrasts, strict=True))


def _sides_of(factor: Factor) -> tuple[str, str]:
    """A factor's own levels may be only yes and no, so its name goes before them."""
    if not factor.levels:
        return factor.level_names
    given, withheld = factor.levels
    return f"{factor.name}={given}", f"{factor.name}={withheld}"


def _mean_of_known(values: Floats) -> float | None:
    known = values[~np.isnan(values)]
    if not known.size:
        return None
    return float(known.mean())
