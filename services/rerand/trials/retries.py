"""Idempotency keys: a retried request gets the first one's result and changes nothing."""

from collections.abc import Callable
from typing import Any

from rerand.errors import Conflict
from rerand.formats import canonical
from rerand.formats.events import sha256
from rerand.trials.access import Work
from rerand.trials.models import RequestKey


def is_retry(work: Work, kind: str, key: str | None) -> bool:
    return key is not None and work.session.get(RequestKey, _identity(work, kind, key)) is not None


def once(work: Work, kind: str, key: str | None, request: Any, act: Callable[[], int]) -> int:
    """Call `act`, unless this key already has: either way, return the number that it gave."""
    if key is None:
        return act()
    digest, identity = sha256(canonical.dumps(request).encode()), _identity(work, kind, key)
    if earlier := work.session.get(RequestKey, identity):
        if earlier.digest != digest:
            raise Conflict("This Idempotency-Key was already used for a different request")
        return earlier.result
    result = act()
    work.session.add(RequestKey(**identity, digest=digest, result=result))
    return result


def _identity(work: Work, kind: str, key: str) -> dict[str, Any]:
    assert work.member
    return {"trial_id": work.trial.id, "user_id": work.member.user_id, "kind": kind, "key": key}
