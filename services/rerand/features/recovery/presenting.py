"""A member presents a receipt or a checkpoint that they kept, for the log to be held against."""

import json
from typing import Any

from rerand.core import missing_checkpoints
from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.schemas import Checkpoint
from rerand.faults import Fault, InputError
from rerand.record import checkpoints


def parse_checkpoint(text: str | bytes) -> dict[str, Any]:
    try:
        # Python's own parser, since it also takes the UTF-16 and the mark that Windows writes.
        return Checkpoint.model_validate(json.loads(text)).model_dump()
    except (ValueError, RecursionError):
        fault = Fault("That is not a cohort's receipt, nor a checkpoint", column="receipt")
        raise InputError("Nothing was stored", [fault]) from None


def present_checkpoint(trial_request: TrialRequest, checkpoint: dict[str, Any]) -> None:
    """Pause the trial if its log lacks this.

    It has a transaction of its own, so the pause stays when the request that follows is refused.
    """
    with trial_request.read(Permission.VIEW) as transaction:
        if not checkpoints.is_signed_by(transaction.trial.public_key, checkpoint):
            cause = "This trial did not sign it. It was altered, or is another trial's"
            raise InputError("Nothing was stored", [Fault(cause, column="receipt")])
        if not missing_checkpoints.is_unexplained(transaction, checkpoint):
            return
    with trial_request.write(Permission.VIEW) as transaction:
        if missing_checkpoints.is_unexplained(transaction, checkpoint):
            missing_checkpoints.record_missing(transaction, checkpoint, "member")
