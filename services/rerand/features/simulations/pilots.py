"""Reading pilot data from a file or a request, and packing them for the database."""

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

PilotSource = Upload | str | dict[str, list[Any]]
"""A file, the text of a CSV file, or lists of values by column."""
_MOST_REMARKS = 40


def read_pilot(
    design: Design | None,
    source: PilotSource | None,
    outcome: str | None,
    *,
    with_outcome: bool = True,
) -> Pilot | None:
    """Read the design's covariates and one outcome, which the data may lack, and nothing else."""
    if source is None:
        return None
    if design is None:
        raise refusal("pilot", "Needs a design, which names its columns")
    pilot_design = _pilot_design(design, outcome, with_outcome=with_outcome)
    if isinstance(source, dict):
        return _from_columns(pilot_design, source)
    if isinstance(source, str):
        source = Upload(source.encode(errors="replace"))
    try:
        return _from_file(pilot_design, source)
    except InputError as error:
        # The readers word their summary for a cohort, which would have been stored.
        if not error.summary.startswith("Nothing was stored"):
            raise
        raise InputError("The pilot data do not fit the design", error.faults) from None


def pack(pilot: Pilot) -> bytes:
    """The pilot's numbers as a NumPy archive."""
    fields: dict[str, Any] = {
        "coded": pilot.coded,
        "outcome": pilot.outcome,
        "response": pilot.response,
        "events": pilot.events,
    }
    present = {name: value for name, value in fields.items() if value is not None}
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **present)
    return buffer.getvalue()


def unpack(design: Design, packed: bytes) -> Pilot:
    fields = {}
    with np.load(io.BytesIO(packed)) as archive:
        for name, array in archive.items():
            # A single value, such as the outcome's name, is stored as an array of no dimensions.
            fields[name] = array if array.ndim else array.item()
    return Pilot(design, **fields)


def _pilot_design(design: Design, outcome: str | None, *, with_outcome: bool) -> Design:
    """The design without the rules that pilot data need not meet.

    A pilot has no consents, may come from other sites, and has one row for each cluster.
    """
    chosen = None
    if design.outcomes or outcome:
        chosen = design.outcome(outcome)  # refuses an unknown name, even if it is not to be read
    outcomes = (chosen,) if chosen and with_outcome else ()
    return Design.model_construct(
        name=design.name,
        id_column=design.id_column,
        id_aliases=design.id_aliases,
        arms=design.arms,
        planned_cohorts=design.planned_cohorts,
        covariates=design.covariates,
        balance=design.balance,
        outcomes=outcomes,
    )


def _from_file(design: Design, upload: Upload) -> Pilot:
    batch = read_cohort(design, upload, limits.TRIAL_SUBJECTS)
    subjects = batch.subjects
    remarks = list(batch.warnings)
    columns = {}
    for covariate in design.covariates:
        columns[covariate.name] = [subject.values[covariate.name] for subject in subjects]

    outcomes_by_id = {}
    if design.outcomes:
        with suppress(NoValueColumnsError):  # the file need not hold the outcome
            outcomes = read_pilot_outcomes(design, upload, {subject.id for subject in subjects})
            remarks += outcomes.warnings
            outcomes_by_id = {subject.id: subject.values for subject in outcomes.subjects}
    outcome_columns: set[str] = set()
    for values in outcomes_by_id.values():
        outcome_columns.update(values)
    for name in outcome_columns:
        columns[name] = [outcomes_by_id.get(subject.id, {}).get(name) for subject in subjects]

    pilot = Pilot.of(design, columns, checked=True)
    remarks += pilot_warnings(design, columns, [subject.row for subject in subjects])
    return _with_remarks(pilot, remarks)


def _from_columns(design: Design, source: dict[str, list[Any]]) -> Pilot:
    # This refuses any bad value, so the checks below only convert the values for the warnings.
    pilot = Pilot.of(design, source)
    layout_columns = list(cohort_layout(design).columns)
    if pilot.outcome:
        layout_columns += outcome_layout(design).columns
    columns = {}
    for column in layout_columns:
        if column.role == "value":
            columns[column.name] = [
                column.check(_none_if_nan(cell)) for cell in source[column.name]
            ]
    rows = range(1, len(pilot.coded) + 1)
    return _with_remarks(pilot, pilot_warnings(design, columns, rows))


def _none_if_nan(cell: Any) -> Any:
    """As in a DataFrame, NaN is a missing value. It is the one value that differs from itself."""
    return cell if cell == cell else None


def _with_remarks(pilot: Pilot, remarks: list[Fault]) -> Pilot:
    distinct_remarks = dict.fromkeys(remarks)
    lines = gathered(distinct_remarks)
    return replace(pilot, remarks=tuple(lines[:_MOST_REMARKS]))
