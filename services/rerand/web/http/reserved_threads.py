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


class ReservedThreads(Enum):
    """Each kind of request has threads of its own, so that many of one do not delay another."""

    EMERGENCY = auto()
    LOOK_UP = auto()
    PASSWORD = auto()
    """These check the password of someone who has an emergency and is not signed in."""

    async def run(self, function: Callable[..., Result], *arguments: Any) -> Result:
        with self.priority():
            limiter = _loop_state().limiters[self]
            return await to_thread.run_sync(function, *arguments, limiter=limiter)

    def priority(self) -> AbstractContextManager[None]:
        if self is ReservedThreads.EMERGENCY:
            return _loop_state().priority.raised()
        return nullcontext()


@dataclass
class _Priority:
    """Python has no priorities for threads.

    So while an emergency runs, the interpreter is passed on more often, and ordinary requests
    start their work one at a time.
    """

    emergencies: int = 0
    ordinary_threads: float = 0

    @contextmanager
    def raised(self) -> Iterator[None]:
        ordinary = to_thread.current_default_thread_limiter()
        if not self.emergencies:
            self.ordinary_threads = ordinary.total_tokens
            ordinary.total_tokens = 1
            sys.setswitchinterval(_URGENT_SWITCH_SECONDS)
        self.emergencies += 1
        try:
            yield
        finally:
            self.emergencies -= 1
            if not self.emergencies:
                ordinary.total_tokens = self.ordinary_threads
                sys.setswitchinterval(ORDINARY_SWITCH_SECONDS)


@dataclass
class _LoopState:
    """Each event loop has one. Only the loop's own thread uses it, so it needs no lock."""

    limiters: dict[ReservedThreads, CapacityLimiter]
    priority: _Priority


_state = RunVar[_LoopState]("reserved threads")


def _loop_state() -> _LoopState:
    state = _state.get(None)
    if state is None:
        limiters = {kind: CapacityLimiter(RESERVED_CONNECTIONS) for kind in ReservedThreads}
        state = _LoopState(limiters, _Priority())
        _state.set(state)
    return state


def may_urgently(permission: Permission, threads: ReservedThreads) -> Any:
    """As `dependencies.may`, but on reserved threads.

    A refusal must be logged, which may have to wait. So a caller who is not admitted at once is
    checked again on the ordinary threads.
    """

    async def check(
        request: Request, service: TheService, bearer: Bearer, name: Name
    ) -> AsyncIterator[TrialRequest]:
        token = bearer.credentials if bearer else ""
        # The priority lasts until the answer. The body has already arrived.
        with threads.priority():
            trial_request = await threads.run(_admit_token, service, token, name, permission)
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
    """They are read on a reserved connection, and nothing is written. An outsider has none."""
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


InEmergency = Annotated[
    TrialRequest, may_urgently(Permission.UNBLIND_SUBJECT, ReservedThreads.EMERGENCY)
]
Dispenser = Annotated[TrialRequest, may_urgently(Permission.SEE_ARMS, ReservedThreads.LOOK_UP)]
