"""What can be read of a trial's record without that being recorded."""

from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.schemas import Checkpoint
from rerand.db.tables.audit import Event, Log


def sign_checkpoint(trial_request: TrialRequest) -> Checkpoint:
    """A signed statement of where the trial's log ends, for a member to keep elsewhere."""
    with trial_request.read(Permission.VIEW) as transaction:
        log = transaction.session.get_one(Log, trial_request.trial)
        last_event = transaction.session.get_one(Event, (log.name, log.length))
        return Checkpoint(**transaction.sign(last_event.content))
