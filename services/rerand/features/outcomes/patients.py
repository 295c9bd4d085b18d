"""In a trial of clusters, one patient must not be counted twice under two spellings."""

from rerand import limits
from rerand.errors import Conflict
from rerand.faults import Fault
from rerand.features.outcomes.comparing import Comparison
from rerand.intake.ids.other_spellings import difference, keys_of
from rerand.look_alikes import repeat_key


def refuse_respelled(comparison: Comparison, patient_column: str) -> None:
    """Refuse a new patient whose id is like that of one on record in the same cluster."""
    recorded = {(cluster, repeat_key(patient)): patient for cluster, patient in comparison.recorded}
    faults = []
    for row in comparison.rows:
        cluster = row.subject_id
        patient = row.subject.patient
        if (cluster, patient) in comparison.recorded:
            continue
        for key in keys_of(patient):
            earlier = recorded.get((cluster, key))
            if earlier:
                cause = (
                    f"{patient} is likely the patient {earlier} of {row.subject.id}, who is on "
                    f"record: {difference(patient, earlier)}"
                )
                faults.append(Fault(cause, row.subject.row, patient_column))
                break
    if faults:
        summary = "Nothing was stored. Write each patient's id as it is on record"
        raise Conflict(summary, faults[: limits.FAULTS])
