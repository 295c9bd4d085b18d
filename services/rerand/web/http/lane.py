"""Threads in reserve for emergencies and look-ups, so that no other request can hold them up."""

import sys
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from enum import Enum, auto
from typing import Annotated, Any, TypeVar

from anyio import CapacityLimiter, to_thread
from anyio.lowlevel import RunVar
from fastapi import Depends, Request
from fastapi.concurrency import run_in_threadpool

from rerand.core.access import TrialRequest
from rerand.core.actors import Actor
from rerand.core.permissions import Permission
from rerand.core.service import Service
from rerand.db.connection import RESERVED_CONNECTIONS
from rerand.errors import Refusal
from rerand.features.accounts.tokens import recognize
from rerand.web.http import dependencies
from rerand.web.http.dependencies import Bearer, Name, TheService

Result = TypeVar("Result")

ORDINARY_SWITCH_SECONDS = 0.001
_URGENT_SWITCH_SECONDS = 0.00002
"""After each statement a thread waits this long for the interpreter, if another one is busy."""


class Lane(Enum):
    """Each has threads of its own, so that a crowd in one does not reach the others."""

    EMERGENCY = auto()
    LOOK_UP = auto()
    PASSWORD = auto()
    """For checking the password of someone who has an emergency and is not signed in."""

    @classmethod
    def of(cls, permission: Permission) -> "Lane":
        return cls.EMERGENCY if permission is Permission.UNBLIND_SUBJECT else cls.LOOK_UP

    async def run(self, function: Callable[..., Result], *arguments: Any) -> Result:
        with self.priority():
            limiter = _reserve().limiters[self]
            return await to_thread.run_sync(function, *arguments, limiter=limiter)

    def priority(self) -> AbstractContextManager[None]:
        return _reserve().priority.raised() if self is Lane.EMERGENCY else nullcontext()


@dataclass
class _Priority:
    """Python has no priorities for threads.

    So while an emergency runs, the interpreter is passed on more often, and ordinary requests
    start their work one at a time.
    """

    running: int = 0
    ordinary_threads: float = 0

    @contextmanager
    def raised(self) -> Iterator[None]:
        ordinary = to_thread.current_default_thread_limiter()
        if not self.running:
            self.ordinary_threads = ordinary.total_tokens
            ordinary.total_tokens = 1
            sys.setswitchinterval(_URGENT_SWITCH_SECONDS)
        self.running += 1
        try:
            yield
        finally:
            self.running -= 1
            if not self.running:
                ordinary.total_tokens = self.ordinary_threads
                sys.setswitchinterval(ORDINARY_SWITCH_SECONDS)


@dataclass
class _Reserve:
    """One for each event loop, whose own thread alone uses it."""

    limiters: dict[Lane, CapacityLimiter]
    priority: _Priority


_reserves = RunVar[_Reserve]("reserve")


def _reserve() -> _Reserve:
    reserve = _reserves.get(None)
    if reserve is None:
        limiters = {lane: CapacityLimiter(RESERVED_CONNECTIONS) for lane in Lane}
        reserve = _Reserve(limiters, _Priority())
        _reserves.set(reserve)
    return reserve


def may_urgently(permission: Permission) -> Any:
    """As `dependencies.may`. A refusal must be logged, which may wait, so it leaves the lane."""
    lane = Lane.of(permission)

    async def check(
        request: Request, service: TheService, bearer: Bearer, name: Name
    ) -> AsyncIterator[TrialRequest]:
        token = bearer.credentials if bearer else ""
        with lane.priority():  # kept up to the answer. The body has already arrived
            trial_request = await lane.run(_admit_token, service, token, name, permission)
            if trial_request is not None:
                dependencies.refuse_unknown_options(request)
                yield trial_request
                return
        actor = await run_in_threadpool(dependencies.identify, request, service, bearer)
        trial_request = TrialRequest(service, actor, name)
        await run_in_threadpool(trial_request.require, permission)
        yield trial_request

    return Depends(check)


def permissions_of(service: Service, actor: Actor, trial: str) -> set[Permission]:
    """Read on a reserved connection, and with nothing written. An outsider has none."""
    reserve = service.on_reserved_connections()
    with suppress(Refusal), reserve.database.read() as session:
        transaction = TrialRequest(reserve, actor, trial).as_member(session)
        return set(filter(transaction.may, Permission))
    return set()


def _admit_token(
    service: Service, token: str, trial: str, permission: Permission
) -> TrialRequest | None:
    actor = recognize(service.database.reserved, token)
    if actor and permission in permissions_of(service, actor, trial):
        return TrialRequest(service, actor, trial)
    return None


InEmergency = Annotated[TrialRequest, may_urgently(Permission.UNBLIND_SUBJECT)]
Dispenser = Annotated[TrialRequest, may_urgently(Permission.SEE_ARMS)]
