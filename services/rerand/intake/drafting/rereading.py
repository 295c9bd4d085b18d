"""Reading a sample with its own draft, as a cohort would be read."""

from dataclasses import replace

from rerand import limits
from rerand.faults import InputError
from rerand.intake.designs import parse_design
from rerand.intake.drafting.draft import DraftDesign
from rerand.intake.drafting.table import SampleTable
from rerand.intake.drafting.writing import as_toml
from rerand.intake.fault_messages import gathered
from rerand.intake.options import Upload
from rerand.intake.subjects import read_cohort

_FAULTS_LISTED = 3


def reading_warnings(draft: DraftDesign, table: SampleTable, upload: Upload) -> list[str]:
    """What would stop a file like the sample at enrollment. Now is the time to learn of it."""
    if draft.id_column is None or not draft.proposed or not table.is_complete:
        return []
    design = parse_design(as_toml(draft, "draft").encode())
    try:
        read_cohort(design, replace(upload, sheet=table.sheet.name), limits.TRIAL_SUBJECTS)
    except InputError as error:
        return [_describe_refusal(error, draft.last_row)]
    return []


def _describe_refusal(error: InputError, last_row: int) -> str:
    are_below_subjects = all((fault.row or 0) > last_row for fault in error.faults)
    if are_below_subjects:
        return f"To enroll from this file, set the last_row option to {last_row}"
    faults = gathered(error.faults)
    listed = "; ".join(fault.rstrip(".") for fault in faults[:_FAULTS_LISTED])
    if len(faults) > _FAULTS_LISTED:
        listed += f"; and {len(faults) - _FAULTS_LISTED:,} more"
    return f"As a cohort, this file would be refused: {listed}"
