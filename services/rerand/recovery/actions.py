"""Making a trial whole after a restore, so that nobody who was dosed is randomized again."""

from typing import Any

from rerand.cohorts import actions as enrolling
from rerand.cohorts import storing
from rerand.cohorts.models import Allocation, Cohort
from rerand.database import lineage
from rerand.errors import Conflict
from rerand.faults import Fault, InputError
from rerand.formats import checkpoints
from rerand.formats.events import Action
from rerand.intake.rows import Source
from rerand.recovery.schemas import Recovery
from rerand.trials.access import Call
from rerand.trials.permissions import Permission


def reenter_cohort(call: Call, *, source: Source, receipt: dict[str, Any]) -> int:
    """Store the next lost cohort, only if it is the very one that its receipt describes."""
    batch = enrolling.read_batch(call, source)
    with call.write(Permission.MANAGE) as work:
        trial = work.trial
        if "cohort" not in receipt or not checkpoints.is_signed_by(trial.public_key, receipt):
            fault = Fault("Not a cohort's receipt that this trial signed", column="receipt")
            raise InputError("Nothing was stored", [fault])
        number, fingerprint = receipt["cohort"], receipt["fingerprints"]["subjects"]
        if storing.fingerprint(work, batch, number) != fingerprint:
            raise Conflict(
                f"Nothing was stored. These are not the subjects of cohort {number}, with the "
                "values and in the order that were enrolled. Send the original file"
            )
        if present := work.session.get(Cohort, (trial.id, number)):
            if present.fingerprint != fingerprint:
                raise Conflict(f"The trial has a different cohort {number}. Tell its sponsor")
            return int(number)
        if not work.restored:
            raise Conflict(
                f"The receipt is for cohort {number}, which the trial lacks, although no restore "
                "was noticed. Enroll nobody, and have the operator run `rerand after-restore`"
            )
        if number != trial.cohorts + 1:
            raise Conflict(f"Nothing was stored. Enter cohort {trial.cohorts + 1} again first")
        storing.store_cohort(work, batch, receipt)
    lineage.witness(call.service.database)
    return int(number)


def resume_enrollment(call: Call, *, recovery: Recovery) -> None:
    with call.write(Permission.MANAGE) as work:
        trial = work.trial
        if recovery.cohorts != trial.cohorts:
            advice = "Enter the lost ones again with their receipts"
            advice = advice if recovery.cohorts > trial.cohorts else "Check the number"
            raise Conflict(f"The database has {trial.cohorts} cohorts. {advice}")
        if not work.restored:
            return
        if trial.cohorts and not work.session.get(Allocation, (trial.id, trial.cohorts)):
            raise Conflict(f"Wait until cohort {trial.cohorts} is allocated")
        trial.lineage = lineage.current(work.session)
        work.record(Action.RECOVERED, recovery.model_dump())
