"""Idempotency keys: a retried request gets the first one's result and changes nothing."""

from collections.abc import Callable
from typing import Any

from rerand.core.transactions import TrialTransaction
from rerand.db.tables.trials import RequestKey
from rerand.errors import Conflict
from rerand.record.events import sha256


def is_retry(transaction: TrialTransaction, kind: str, key: str | None) -> bool:
    """Whether this member has already used this key for this kind of request."""
    if key is None:
        return False
    earlier = transaction.session.get(RequestKey, _primary_key(transaction, kind, key))
    return earlier is not None


def once(
    transaction: TrialTransaction, kind: str, key: str | None, request: Any, act: Callable[[], int]
) -> int:
    """Call `act` and return its number, or return the number that it gave for this key before.

    `request` is the request's content as JSON data. A key may not be used again for another.
    """
    if key is None:
        return act()

    digest = sha256(transaction.codec.dumps(request).encode())
    primary_key = _primary_key(transaction, kind, key)
    earlier = transaction.session.get(RequestKey, primary_key)
    if earlier is not None:
        if earlier.digest != digest:
            raise Conflict("This Idempotency-Key was already used for a different request")
        return earlier.result

    result = act()
    transaction.session.add(RequestKey(**primary_key, digest=digest, result=result))
    return result


def _primary_key(transaction: TrialTransaction, kind: str, key: str) -> dict[str, Any]:
    assert transaction.member
    return {
        "trial_id": transaction.trial.id,
        "user_id": transaction.member.user_id,
        "kind": kind,
        "key": key,
    }
