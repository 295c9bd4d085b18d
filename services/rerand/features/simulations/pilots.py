"""Pilot data from a file or a request, and to and from the database."""

import io
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from rerand import limits
from rerand.faults import Fault, InputError
from rerand.intake.fault_messages import gathered
from rerand.intake.layout import cohort_layout, outcome_layout
from rerand.intake.options import Upload
from rerand.intake.plausibility import pilot_warnings
from rerand.intake.subjects import read_cohort
from rerand.intake.subjects.pilots import read_pilot_outcomes
from rerand.intake.subjects.records import NoValueColumnsError
from rerand.stats.design import Design
from rerand.stats.planning.sizing.expectation import refusal
from rerand.stats.planning.sizing.pilot import Pilot

Source = Upload | str | dict[str, list[Any]]
"""A file, the text of a CSV file, or lists of values by column."""
_REMARKS = 40


def read_pilot(
    design: Design | None, source: Source | None, outcome: str | None, *, with_outcome: bool = True
) -> Pilot | None:
    """Only the design's covariates and one outcome are kept. The outcome may be absent."""
    if source is None:
        return None
    if design is None:
        raise refusal("pilot", "Needs a design, which names its columns")
    chosen = design.outcome(outcome) if design.outcomes or outcome else None
    # A pilot has no consents, may come from other sites, and has one row for each cluster.
    bare = Design.model_construct(
        **{key: getattr(design, key) for key in ("name", "id_column", "id_aliases", "arms")},
        planned_cohorts=design.planned_cohorts,
        covariates=design.covariates,
        balance=design.balance,
        outcomes=(chosen,) if chosen and with_outcome else (),
    )
    if isinstance(source, str):
        source = Upload(source.encode(errors="replace"))
    if isinstance(source, dict):
        return _from_columns(bare, source)
    try:
        return _from_file(bare, source)
    except InputError as error:
        if not error.summary.startswith("Nothing was stored"):
            raise
        raise InputError("The pilot data do not fit the design", error.faults) from None


def pack(pilot: Pilot) -> bytes:
    kept = {key: getattr(pilot, key) for key in ("coded", "outcome", "response", "events")}
    np.savez_compressed(buffer := io.BytesIO(), **{k: v for k, v in kept.items() if v is not None})
    return buffer.getvalue()


def unpack(design: Design, packed: bytes) -> Pilot:
    with np.load(io.BytesIO(packed)) as arrays:
        return Pilot(design, **{k: v if v.ndim else v.item() for k, v in arrays.items()})


def _from_file(design: Design, upload: Upload) -> Pilot:
    batch = read_cohort(design, upload, limits.TRIAL_SUBJECTS)
    columns = {c.name: [s.values[c.name] for s in batch.subjects] for c in design.covariates}
    remarks, results = list(batch.warnings), {}
    if design.outcomes:
        with suppress(NoValueColumnsError):
            outcomes = read_pilot_outcomes(design, upload, {s.id for s in batch.subjects})
            remarks += outcomes.warnings
            results = {subject.id: subject.values for subject in outcomes.subjects}
    for name in {name for values in results.values() for name in values}:
        columns[name] = [results.get(subject.id, {}).get(name) for subject in batch.subjects]
    pilot = Pilot.of(design, columns, checked=True)
    remarks += pilot_warnings(design, columns, [subject.row for subject in batch.subjects])
    return _with_remarks(pilot, remarks)


def _from_columns(design: Design, source: dict[str, list[Any]]) -> Pilot:
    pilot = Pilot.of(design, source)  # it refuses whatever the checks below would
    layouts = [cohort_layout(design)]
    if pilot.outcome:
        layouts.append(outcome_layout(design))
    columns = {
        # As in a DataFrame, NaN is a missing value.
        column.name: [column.check(cell if cell == cell else None) for cell in source[column.name]]
        for layout in layouts
        for column in layout.columns
        if column.role == "value"
    }
    return _with_remarks(pilot, pilot_warnings(design, columns, range(1, len(pilot.coded) + 1)))


def _with_remarks(pilot: Pilot, remarks: list[Fault]) -> Pilot:
    lines = gathered(dict.fromkeys(remarks))
    return replace(pilot, remarks=tuple(lines[:_REMARKS]))
