"""One request to the console: who is asking, what they sent, and the ways to answer."""

import hmac
import json
import secrets
from base64 import b64decode, b64encode
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cached_property
from typing import Any, TypeVar
from urllib.parse import urlencode

from fastapi import Request, Response
from fastapi.responses import RedirectResponse
from pydantic import BaseModel
from starlette.datastructures import ImmutableMultiDict

from rerand.core.access import TrialRequest
from rerand.core.actors import Actor
from rerand.core.permissions import Permission
from rerand.core.service import Service
from rerand.db.connection import Database
from rerand.errors import NoSuchSubject, NotFound, Refusal
from rerand.faults import Fault, InputError, validated
from rerand.features.accounts import drafts, sessions
from rerand.features.trials.reading import read_trial
from rerand.features.trials.schemas import TrialView
from rerand.web.console import rendering
from rerand.web.http import subpath

Model = TypeVar("Model", bound=BaseModel)

SIGNED_IN, ANONYMOUS = "rerand", "rerand-form"
"""The cookies. The second only ties the sign-in form to the browser that it was sent to."""
PAGE_SIZE = 100
_NOTICES = {
    "idle": "You were signed out, to keep the trial safe. Sign in to go on.",
    "out": "You are signed out.",
    "saved": "Saved.",
    "password": "Your password is changed, and your other browsers are signed out.",
    "revoked": "The token is revoked.",
    "asked": "Asked. Nothing changes until a second member approves.",
    "approved": "Approved, and done.",
    "declined": "Declined.",
    "created": "The trial is created, and you are its investigator.",
    "retried": "The failed work is queued again.",
    "recovered": "Brought back, with the same arms and codes.",
    "presented": "The log was held against it. If the log lacks it, the trial is now paused.",
    "resumed": "The restore is accounted for, and the trial can go on.",
    "queued": "It is on its way. Open this page again to see whether it arrived.",
    "code-break": "The use of the code-break list is recorded.",
    "outcomes": "The outcomes are recorded.",
}


@dataclass(frozen=True)
class File:
    name: str
    data: bytes


@dataclass
class PageRequest:
    request: Request
    fields: ImmutableMultiDict[str, str]
    """The form of a POST, or the query of a GET."""
    files: dict[str, File] = field(default_factory=dict)
    user: Actor | None = None
    allowed: set[Permission] = field(default_factory=set)
    """In this trial. It only decides what is offered: each action checks for itself."""
    status: int = 200
    error: str = ""
    faults: list[Fault] = field(default_factory=list)
    matches: Sequence[str] = ()
    """If no subject was found, the nearest ids."""
    on_reserve: bool = False
    """It runs on the threads and connections that are kept for emergencies."""

    @property
    def file(self) -> File | None:
        return self.files.get("file")

    @property
    def service(self) -> Service:
        service: Service = self.request.app.state.service
        return service.on_reserved_connections() if self.on_reserve else service

    @property
    def database(self) -> Database:
        return self.service.database

    @property
    def actor(self) -> Actor:
        assert self.user
        return self.user

    @property
    def trial_request(self) -> TrialRequest:
        return TrialRequest(self.service, self.actor, self.request.path_params["name"])

    @cached_property
    def trial(self) -> TrialView:
        return read_trial(self.trial_request)

    @property
    def path(self) -> str:
        """This page's path, as routes and templates write it."""
        return subpath.route_path(self.request.scope)

    @property
    def _base_path(self) -> str:
        return subpath.base_path(self.request.scope)

    @property
    def home(self) -> str:
        """The trial's path, or nothing outside a trial."""
        return f"/trials/{self.trial_request.trial}" if self.allowed else ""

    @property
    def number(self) -> int:
        if (number := int(self.request.path_params["number"])) >= 2**31:
            raise NotFound("There is no such page")
        return number

    @property
    def page_number(self) -> int:
        typed = self.request.query_params.get("page", "")
        return max(1, int(typed)) if typed.isdecimal() and len(typed) < 7 else 1

    @property
    def offset(self) -> int:
        return (self.page_number - 1) * PAGE_SIZE

    @property
    def success_message(self) -> str | None:
        return None if self.error else _NOTICES.get(self.request.query_params.get("done", ""))

    @property
    def draft_id(self) -> str:
        return self.text("draft")

    def visible(self, rows: Sequence[Any]) -> Sequence[Any]:
        """The rows of a long list that are on this page."""
        return rows[self.offset : self.offset + PAGE_SIZE]

    def text(self, name: str) -> str:
        return self.fields.get(name, "").strip()

    def form(self, model: type[Model], **more: Any) -> Model:
        """The model, from the fields of the same names. A blank one is left out."""
        given = {name: text for name in model.model_fields if (text := self.text(name))}
        return validated(model, given | more, "Nothing was changed")

    def figure(self, name: str) -> float | None:
        """A typed number. A whole one is an int, since counts take nothing else."""
        try:
            value = float(text) if (text := self.text(name).replace("−", "-")) else None
        except ValueError:
            cause = "Type a number, with a point for decimals"
            raise InputError("A number cannot be read", [Fault(cause, column=name)]) from None
        return int(value) if value and value.is_integer() and abs(value) < 2**53 else value

    def refuse(self, error: Refusal | InputError) -> None:
        """The page that is shown next says what was wrong."""
        if isinstance(error, Refusal):
            self.status, self.error = error.status, str(error)
        else:
            self.status, self.error = 422, error.summary
        if isinstance(error, NoSuchSubject):
            self.matches = error.matches
        self.faults = [fault for fault in error.faults if fault.message != self.error]

    def require_confirmation(self) -> None:
        if not self.text("sure"):
            raise InputError("Nothing was changed", [Fault("Tick the box to confirm")])

    def cookie_name(self, name: str) -> str:
        if not self._secure:
            return name
        # A __Host- cookie must go to the whole host, and so to its other applications.
        return f"__Secure-{name}" if self._base_path else f"__Host-{name}"

    def cookie(self, name: str) -> str:
        return self.request.cookies.get(self.cookie_name(name), "")

    def set_cookie(self, response: Response, name: str, value: str) -> Response:
        """An empty value removes it."""
        response.set_cookie(
            self.cookie_name(name),
            value,
            max_age=None if value else 0,
            path=self._base_path or "/",
            secure=self._secure,
            httponly=True,
            samesite="strict",
        )
        return response

    def set_trial_cookie(self, response: Response, name: str, value: str, life: timedelta) -> None:
        """One that outlasts the sign-in, and is sent only to this trial's pages."""
        response.set_cookie(
            name,
            value,
            max_age=int(life.total_seconds()),
            path=self._base_path + self.home,
            secure=self._secure,
            httponly=True,
            samesite="strict",
        )

    @cached_property
    def _secret(self) -> str:
        return self.cookie(SIGNED_IN if self.user else ANONYMOUS) or secrets.token_urlsafe(32)

    @property
    def csrf(self) -> str:
        return hmac.digest(self._secret.encode(), b"forms", "sha256").hex()

    @property
    def _secure(self) -> bool:
        # Believing a forged header could only make a cookie stricter.
        forwarded = self.request.headers.get("x-forwarded-proto", "")
        return self.request.url.scheme == "https" or forwarded.startswith("https")

    @property
    def address(self) -> str:
        scheme = "https" if self._secure else "http"
        return f"{scheme}://{self.request.url.netloc}{self._base_path}"

    @staticmethod
    def new_key() -> str:
        """For a form, so that sending it twice does its work once."""
        return secrets.token_hex(16)

    @property
    def key(self) -> str | None:
        return self.text("key")[:64] or None

    def keep(self, purpose: str, file: File | None = None, **content: Any) -> str:
        """Hand something to a later page. Returns the query that leads to it."""
        content["file"] = file and [file.name, b64encode(file.data).decode()]
        data = json.dumps(content).encode()
        return "?draft=" + drafts.keep(self.database, self._secret, self.home + purpose, data)

    def recall(self, purpose: str) -> dict[str, Any]:
        name = self.text("draft")
        data = drafts.recall(self.database, self._secret, self.home + purpose, name)
        content: dict[str, Any] = json.loads(data)
        file = content["file"]
        return content | {"file": file and File(file[0], b64decode(file[1]))}

    def prefill(self, typed: Mapping[str, str]) -> None:
        """Put back into a form what was typed into it on an earlier page."""
        self.fields = ImmutableMultiDict({**typed, **self.fields})

    def lacks_worker(self, queue: str) -> bool:
        return bool(self.request.app.state.watch.stalled(queue))

    def link(self, **changes: Any) -> str:
        """This page, with some of its query changed."""
        query = {key: value for key, value in self.request.query_params.items() if key != "done"}
        return "?" + urlencode(query | changes)

    def render(self, template: str, **context: Any) -> Response:
        trial = self.trial if self.allowed else None
        design = trial and trial.design
        still_blind = bool(trial and trial.design.blinded and trial.state != "unblinded")
        shared = {"page": self, "trial": trial, "design": design, "still_blind": still_blind}
        context = shared | {"PAGE_SIZE": PAGE_SIZE} | context
        response = rendering.html(self._base_path, template, self.status, **context)
        if self.user:  # so that no arm stays on a screen that was left
            response.headers["Refresh"] = f"{sessions.IDLE.seconds}; url=/sign-in?done=idle"
        else:
            self.set_cookie(response, ANONYMOUS, self._secret)
        return response

    def redirect(self, path: str = "", done: str = "") -> Response:
        """On to a page, of this trial if there is one. A reload then repeats nothing."""
        said = f"{'&' if '?' in path else '?'}done={done}" if done else ""
        return RedirectResponse(f"{self.home}{path}{said}", 303)
