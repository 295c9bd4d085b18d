"""Idempotency keys: a retried request gets the first one's result and changes nothing."""

from collections.abc import Callable
from typing import Any

from rerand.core.transactions import TrialTransaction
from rerand.db.tables.trials import RequestKey
from rerand.errors import Conflict
from rerand.record import canonical
from rerand.record.events import sha256


def is_retry(transaction: TrialTransaction, kind: str, key: str | None) -> bool:
    return (
        key is not None
        and transaction.session.get(RequestKey, _identity(transaction, kind, key)) is not None
    )


def once(
    transaction: TrialTransaction, kind: str, key: str | None, request: Any, act: Callable[[], int]
) -> int:
    """Call `act`, unless this key already has: either way, return the number that it gave."""
    if key is None:
        return act()
    digest, identity = sha256(canonical.dumps(request).encode()), _identity(transaction, kind, key)
    if earlier := transaction.session.get(RequestKey, identity):
        if earlier.digest != digest:
            raise Conflict("This Idempotency-Key was already used for a different request")
        return earlier.result
    result = act()
    transaction.session.add(RequestKey(**identity, digest=digest, result=result))
    return result


def _identity(transaction: TrialTransaction, kind: str, key: str) -> dict[str, Any]:
    assert transaction.member
    return {
        "trial_id": transaction.trial.id,
        "user_id": transaction.member.user_id,
        "kind": kind,
        "key": key,
    }
