"""The effects that a trial reports, each with what its large-sample interval needs."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.design import Alternative
from rerand.stats.inference.asymptotics import Law
from rerand.stats.inference.inversion import Interval, each_tail, one_sided
from rerand.stats.inference.large_sample import Error, Imbalance, Variance
from rerand.stats.inference.measure import Measure
from rerand.stats.inference.risks import score_interval, unbiased_variance
from rerand.stats.inference.sample import Sample
from rerand.stats.inference.survival import LogRank

_UNKNOWN = Error(0, math.inf, 0, Law())


@dataclass(frozen=True)
class Effect:
    centre: float
    """The estimate or, of a ratio, its logarithm. NaN if the data say nothing."""
    error: Error
    ratio: bool = False
    sparse: bool = False
    """An arm has no events, or nothing else, so the interval takes no credit for the balance."""
    middle: float | None = None
    """Of the interval, if that is not the estimate."""
    table: tuple[Floats, Floats] | None = None
    """The arms' risks and sizes, for a risk difference."""

    @property
    def estimate(self) -> float:
        return math.exp(self.centre) if self.ratio else self.centre

    def adjusted(self, estimate: float, standard_error: float) -> "Effect":
        """The same effect, as a regression estimates it."""
        error = _UNKNOWN if self.error is _UNKNOWN else Error(0, standard_error**2, 0, Law())
        return replace(self, centre=estimate, middle=None, error=error)

    def interval(self, level: float, alternative: Alternative, variance: Variance) -> Interval:
        reach = self.error.reach(each_tail(level, alternative), variance)
        middle = self.centre if self.middle is None else self.middle
        ends = one_sided(middle - reach, middle + reach, alternative)
        if self.table:
            # The score interval, with the same share of the variance saved as Branson's has.
            plain = self.error.variance(variance) if self.sparse else unbiased_variance(*self.table)
            low, high = score_interval(*self.table, reach / math.sqrt(plain))
            moved = self.centre - float(np.diff(self.table[0])[0])
            return one_sided(low + moved, high + moved, alternative)
        with np.errstate(over="ignore"):
            low, high = np.exp(ends).tolist() if self.ratio else ends
        if self.sparse and not math.isnan(self.centre):
            low, high = min(low, self.estimate), max(high, self.estimate)
        return Interval(low, high)


def effects_of(measure: Measure, imbalance: Imbalance, *, binary: bool) -> dict[str, Effect]:
    """The first is the one that the outcome's margin refers to."""
    if isinstance(measure, LogRank):
        return {"hazard-ratio": _hazard_ratio(measure, imbalance)}
    sample = imbalance.sample
    if binary and sample.weights is None:
        return _of_risks(sample, imbalance)
    weights = np.ones(len(sample.y)) if sample.weights is None else sample.weights
    means = _by_arm(sample, weights * sample.scaled) / _by_arm(sample, weights)
    influence = (
        (sample.scaled - means[sample.real]) * weights / _by_arm(sample, weights)[sample.real]
    )
    error = imbalance.error(influence * sample.unit)
    # Clusters with no events at all would otherwise get an interval of no width.
    if np.bincount(sample.real).min() < 2 or np.abs(influence).max() < 1e-12:
        error = _UNKNOWN
    return {"difference": Effect(float(means[1] - means[0]) * sample.unit, error)}


def _of_risks(sample: Sample, imbalance: Imbalance) -> dict[str, Effect]:
    y, risks, sizes = sample.y, _by_arm(sample, sample.y), np.bincount(sample.real)
    sparse = not ((risks > 0) & (risks < 1)).all()
    # With an empty cell, each cell gains a half (Haldane and Anscombe).
    p = (risks * sizes + 0.5) / (sizes + 1) if sparse else risks
    with np.errstate(divide="ignore", invalid="ignore"):
        scales = {
            "risk-difference": (risks, p, np.ones(2)),
            "risk-ratio": (np.log(risks), np.log(p), 1 / p),
            "odds-ratio": (np.log(risks / (1 - risks)), np.log(p / (1 - p)), 1 / (p * (1 - p))),
        }
    effects = {}
    for name, (raw, mended, slopes) in scales.items():
        if sparse:
            error = Error(0, float((slopes**2 * p * (1 - p) / (sizes + 1)).sum()), 0, Law())
        else:
            error = imbalance.error(y * slopes[sample.real])
        centre, middle = float(raw[1]) - float(raw[0]), float(mended[1] - mended[0])
        effects[name] = Effect(centre, error, name != "risk-difference", sparse, middle)
        if math.isnan(centre):
            effects[name] = replace(effects[name], error=_UNKNOWN)
    effects["risk-difference"] = replace(
        effects["risk-difference"], table=(risks, sizes.astype(np.float64))
    )
    return effects


def _hazard_ratio(measure: LogRank, imbalance: Imbalance) -> Effect:
    centre, sample = measure.log_ratio, imbalance.sample
    influence = measure.influence(centre if math.isfinite(centre) else 0.0)
    if influence is None or np.bincount(sample.real).min() < 2:
        return Effect(math.nan if influence is None else centre, _UNKNOWN, True, True, 0.0)
    if math.isinf(centre):  # Peto's one-step estimate is finite, and has the log-rank variance
        score, variance = measure.score()
        return Effect(centre, Error(0, 1 / variance, 0, Law()), True, True, score / variance)
    if sample.covariates is None:  # then the influence itself shows what the runs balance
        imbalance = Imbalance(replace(sample, covariates=influence[:, None]))
    return Effect(centre, imbalance.error(influence), ratio=True)


def _by_arm(sample: Sample, values: Floats) -> Floats:
    """Their mean in the second arm, and in the first."""
    means: Floats = np.bincount(sample.real, values) / np.bincount(sample.real)
    return means
