"""Warnings about a cohort."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.stats import skew

from rerand.faults import Fault
from rerand.intake.batch import Batch
from rerand.intake.layout import cohort_layout
from rerand.intake.plausibility.columns import column_warnings
from rerand.stats.arrays import Floats
from rerand.stats.design import Covariate, Design
from rerand.stats.values.checking import Value

_TRANSFORMS = {"log": np.log, "log1p": np.log1p, "sqrt": np.sqrt}
_ROWS_NAMED = 8
_FEWEST_FOR_SKEW = 19
_STRONG_SKEW = 2
_NEGLIGIBLE_RANGE = 1e-6
"""As a share of the largest value."""


def cohort_warnings(
    design: Design, batch: Batch, earlier: Sequence[Mapping[str, Value]] = ()
) -> list[Fault]:
    """`earlier` holds the covariates of enrolled subjects whom the caller may see."""
    warnings = _value_warnings(design, batch, earlier)
    for covariate in design.covariates:
        warnings += _blanks(design, covariate, batch)
        if not design.method.in_turn:  # Such a method goes by counts, which skew cannot sway.
            warnings += _skew(covariate, batch, earlier)
    return warnings


def subject_warnings(
    design: Design, batch: Batch, earlier: Sequence[Mapping[str, Value]] = ()
) -> list[Fault]:
    """For a batch of one subject, who has no row. Nothing is said of a column as a whole."""
    warnings = _value_warnings(design, batch, earlier)
    return [replace(warning, row=None) for warning in warnings]


def better_transform(values: Floats) -> str | None:
    """The transform that takes most of a strong skew to the right away, if any does."""
    # Without the largest, so that one mistake is not taken for skew.
    values = np.sort(values)[:-1]
    if len(values) < _FEWEST_FOR_SKEW:
        return None
    smallest = values[0]
    largest = values[-1]
    if smallest < 0 or np.ptp(values) <= _NEGLIGIBLE_RANGE * largest:
        return None

    logarithm = "log" if smallest > 0 else "log1p"
    skew_after = {}
    with np.errstate(all="ignore"):
        skew_before = skew(values / largest)
        is_skewed = skew_before > _STRONG_SKEW
        if not is_skewed:
            return None
        for name in (logarithm, "sqrt"):
            transformed = _TRANSFORMS[name](values)
            skew_after[name] = abs(float(skew(transformed)))
    best = min(skew_after, key=lambda name: skew_after[name])
    if skew_after[best] < skew_before / 2:
        return best
    return None


def _value_warnings(
    design: Design, batch: Batch, earlier: Sequence[Mapping[str, Value]]
) -> list[Fault]:
    layout = cohort_layout(design)
    # No id is empty, so none of these is taken for a subject of the batch.
    recorded = {("", str(place)): values for place, values in enumerate(earlier)}
    grouping = {*design.balance.strata, layout.site or ""}
    warnings = list(_numeric_ids(batch))
    warnings += column_warnings(layout, batch, recorded, grouping=grouping)
    return warnings


def _numeric_ids(batch: Batch) -> Iterator[Fault]:
    for subject in batch.subjects:
        if re.fullmatch(r"[0-9]+\.0", subject.id):
            cause = "The id ends in .0, as if a program took it for a number. It is kept as it is"
            yield Fault(cause, subject.row, batch.id_column)
            return


def _blanks(design: Design, covariate: Covariate, batch: Batch) -> Iterator[Fault]:
    rows = [subject.row for subject in batch.subjects if subject.values[covariate.name] is None]
    if not rows:
        return
    where = "rows " if len(rows) > 1 else "row "
    where += ", ".join(map(str, rows[:_ROWS_NAMED]))
    if len(rows) > _ROWS_NAMED:
        where += ", ..."
    count = f"Missing for {len(rows):,} of {len(batch.subjects):,}"
    handling = "The mean will stand in"
    if design.method.minimizes and not covariate.is_unbalanced:
        handling = "Minimization takes that as a level of its own. An analysis uses the mean"
    yield Fault(f"{count} ({where}). {handling}", column=covariate.name)


def _skew(
    covariate: Covariate, batch: Batch, earlier: Sequence[Mapping[str, Value]]
) -> Iterator[Fault]:
    name = covariate.name
    new = [subject.values[name] for subject in batch.subjects if subject.values[name] is not None]
    if covariate.levels or covariate.transform or covariate.is_unbalanced or not new:
        return
    old = [values[name] for values in earlier if values.get(name) is not None]
    transform = better_transform(np.array(old + new, float))
    if transform:
        advice = f'Consider transform = "{transform}" in the design'
        yield Fault(f"So skewed that a few subjects will decide its balance. {advice}", column=name)
