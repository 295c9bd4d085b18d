"""Idempotency keys: a retried request gets the first one's result and changes nothing."""

from collections.abc import Callable
from typing import Any

from rerand.errors import Conflict
from rerand.formats import canonical
from rerand.formats.events import sha256
from rerand.trials.access import Work
from rerand.trials.models import RequestKey


def once(work: Work, kind: str, key: str | None, request: Any, act: Callable[[], int]) -> int:
    """Call `act`, unless this key already has: either way, return the number that it gave."""
    if key is None or work.member is None:
        return act()
    digest = sha256(canonical.dumps(request).encode())
    identity = {"trial_id": work.trial.id, "user_id": work.member.user_id, "kind": kind, "key": key}
    if earlier := work.session.get(RequestKey, identity):
        if earlier.digest != digest:
            raise Conflict("This Idempotency-Key was already used for a different request")
        return earlier.result
    result = act()
    work.session.add(RequestKey(**identity, digest=digest, result=result))
    return result
