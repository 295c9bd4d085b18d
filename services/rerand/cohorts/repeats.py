"""Nobody is enrolled twice."""

from rerand.cohorts import queries
from rerand.cohorts.models import Subject
from rerand.errors import Conflict
from rerand.faults import Fault
from rerand.intake.subjects import Batch
from rerand.trials.access import Work


def refuse_repeats(work: Work, batch: Batch) -> None:
    query = queries.subjects(work).with_only_columns(Subject.label, Subject.cohort)
    found = work.session.execute(query.where(Subject.label.in_([s.id for s in batch.subjects])))
    cohorts = {row.label: row.cohort for row in found}
    faults = [
        Fault(f"{s.id} is already enrolled, in cohort {cohorts[s.id]}", s.row, batch.id_column)
        for s in batch.subjects
        if s.id in cohorts
    ]
    if faults:
        others = f", and {len(faults) - 1} more are enrolled too" if len(faults) > 1 else ""
        advice = "Nothing was stored. Send only new subjects"
        raise Conflict(f"{faults[0].message}{others}. {advice}", faults)
