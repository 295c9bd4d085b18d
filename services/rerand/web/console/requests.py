"""One request to the console: who is asking, what they sent, and the ways to answer."""

import hmac
import json
import secrets
from base64 import b64decode, b64encode
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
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
from rerand.db.tables.trials import State
from rerand.errors import NoSuchSubject, NotFound, Refusal
from rerand.faults import Fault, InputError, validated
from rerand.features.accounts import drafts, sessions
from rerand.features.trials.reading import read_trial
from rerand.features.trials.schemas import TrialView
from rerand.web.console import rendering
from rerand.web.console.cookies import ANONYMOUS, SESSION, Cookies, is_https
from rerand.web.console.typed_numbers import as_count, int_if_integral
from rerand.web.http import subpath

Model = TypeVar("Model", bound=BaseModel)

PAGE_SIZE = 100
"""A long list is shown this many rows at a time."""

# A redirect names one of these in its query, as `done`, and the next page shows it.
_SUCCESS_MESSAGES = {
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
class UploadedFile:
    name: str
    data: bytes


@dataclass
class PageRequest:
    """What a handler is given. Templates know it as `page`."""

    request: Request
    fields: ImmutableMultiDict[str, str]
    """The form of a POST, or the query of a GET."""
    files: dict[str, UploadedFile] = field(default_factory=dict)
    user: Actor | None = None
    allowed: set[Permission] = field(default_factory=set)
    """The user's permissions in this trial. They decide what is offered: actions check again."""
    status: int = 200
    error: str = ""
    faults: list[Fault] = field(default_factory=list)
    matches: Sequence[str] = ()
    """If no subject was found, the nearest ids."""
    uses_reserved_connections: bool = False
    """Whether it runs on the threads and connections that are kept for emergencies."""

    # Who is asking, and about which trial

    @property
    def service(self) -> Service:
        service: Service = self.request.app.state.service
        if self.uses_reserved_connections:
            return service.on_reserved_connections()
        return service

    @property
    def database(self) -> Database:
        return self.service.database

    @property
    def actor(self) -> Actor:
        """The user, on a page that requires one."""
        assert self.user
        return self.user

    @property
    def trial_request(self) -> TrialRequest:
        return TrialRequest(self.service, self.actor, self.request.path_params["name"])

    @cached_property
    def trial(self) -> TrialView:
        return read_trial(self.trial_request)

    @property
    def cookies(self) -> Cookies:
        return Cookies(self.request)

    def lacks_worker(self, queue: str) -> bool:
        return bool(self.request.app.state.worker_status.lacks_worker(queue))

    # The address

    @property
    def path(self) -> str:
        """This page's path, as routes and templates write it."""
        return subpath.route_path(self.request.scope)

    @property
    def _base_path(self) -> str:
        return subpath.base_path(self.request.scope)

    @property
    def base_url(self) -> str:
        """Where the browser found the console, for links that are passed on to someone else."""
        scheme = "https" if is_https(self.request) else "http"
        return f"{scheme}://{self.request.url.netloc}{self._base_path}"

    @property
    def home(self) -> str:
        """The trial's path. It is empty outside a trial."""
        if not self.allowed:
            return ""
        return f"/trials/{self.trial_request.trial}"

    @property
    def number(self) -> int:
        """The number in the path, such as a cohort's."""
        number = int(self.request.path_params["number"])
        if number >= 2**31:  # The database could not compare it with an integer column.
            raise NotFound("There is no such page")
        return number

    def link(self, **changes: Any) -> str:
        """A link to this page, with some of its query changed."""
        query = dict(self.request.query_params)
        query.pop("done", None)
        return "?" + urlencode(query | changes)

    # Long lists

    @property
    def page_number(self) -> int:
        asked = as_count(self.request.query_params.get("page", ""), most_digits=6)
        return asked or 1

    @property
    def offset(self) -> int:
        return (self.page_number - 1) * PAGE_SIZE

    def visible(self, rows: Sequence[Any]) -> Sequence[Any]:
        """The rows of a long list that are on this page."""
        return rows[self.offset : self.offset + PAGE_SIZE]

    # What was sent

    @property
    def file(self) -> UploadedFile | None:
        return self.files.get("file")

    def text(self, name: str) -> str:
        return self.fields.get(name, "").strip()

    def typed_number(self, name: str) -> float | None:
        """The number in a field, or None if it is blank."""
        text = self.text(name).replace("−", "-")
        if not text:
            return None
        try:
            value = float(text)
        except ValueError:
            fault = Fault("Type a number, with a point for decimals", column=name)
            raise InputError("A number cannot be read", [fault]) from None
        if value == 0:
            return value  # An int would lose the sign of -0.
        return int_if_integral(value)

    def parse(self, model: type[Model], **overrides: Any) -> Model:
        """Build the model from the fields of the same names. A blank field is left out."""
        given = {name: self.text(name) for name in model.model_fields if self.text(name)}
        return validated(model, given | overrides, "Nothing was changed")

    def require_confirmation(self) -> None:
        """The box that comes before a final step must be ticked."""
        if not self.text("sure"):
            raise InputError("Nothing was changed", [Fault("Tick the box to confirm")])

    def prefill(self, typed: Mapping[str, str]) -> None:
        """Put back into a form what was typed into it on an earlier page."""
        self.fields = ImmutableMultiDict({**typed, **self.fields})

    # Forms that are forged, or sent twice

    @cached_property
    def _browser_secret(self) -> str:
        cookie = SESSION if self.user else ANONYMOUS
        return self.cookies.get(cookie) or secrets.token_urlsafe(32)

    @property
    def csrf(self) -> str:
        """The token that every form carries. Another site cannot work it out."""
        return hmac.digest(self._browser_secret.encode(), b"forms", "sha256").hex()

    @staticmethod
    def new_key() -> str:
        """An idempotency key for a form, so that sending it twice does its work once."""
        return secrets.token_hex(16)

    @property
    def idempotency_key(self) -> str | None:
        return self.text("key")[:64] or None

    # Drafts, which carry what one page was sent to a later page in the same browser

    @property
    def draft_id(self) -> str:
        return self.text("draft")

    def save_draft(self, purpose: str, file: UploadedFile | None = None, **content: Any) -> str:
        """Store a draft, and return the query that names it."""
        content["file"] = None
        if file:
            content["file"] = [file.name, b64encode(file.data).decode()]
        data = json.dumps(content).encode()
        draft_id = drafts.keep(self.database, self._browser_secret, self.home + purpose, data)
        return f"?draft={draft_id}"

    def load_draft(self, purpose: str) -> dict[str, Any]:
        """The content of the draft that this request names."""
        data = drafts.recall(
            self.database, self._browser_secret, self.home + purpose, self.draft_id
        )
        content: dict[str, Any] = json.loads(data)
        if content["file"]:
            name, encoded = content["file"]
            content["file"] = UploadedFile(name, b64decode(encoded))
        return content

    def load_any_draft(self, purpose: str) -> dict[str, Any] | None:
        """As `load_draft`, for a page that can also be opened without one."""
        if not self.draft_id:
            return None
        return self.load_draft(purpose)

    # The answer

    @property
    def success_message(self) -> str | None:
        if self.error:
            return None
        done = self.request.query_params.get("done", "")
        return _SUCCESS_MESSAGES.get(done)

    def refuse(self, error: Refusal | InputError) -> None:
        """Have the page that is rendered next say what was wrong."""
        if isinstance(error, Refusal):
            self.status = error.status
            self.error = str(error)
        else:
            self.status = 422
            self.error = error.summary
        if isinstance(error, NoSuchSubject):
            self.matches = error.matches
        self.faults = [fault for fault in error.faults if fault.message != self.error]

    def render(self, template: str, **context: Any) -> Response:
        context = self._common_context() | context
        response = rendering.html(self._base_path, template, self.status, **context)
        if self.user:
            # No arm may stay on a screen that was left.
            response.headers["Refresh"] = f"{sessions.IDLE.seconds}; url=/sign-in?done=idle"
        else:
            self.cookies.set(response, ANONYMOUS, self._browser_secret)
        return response

    def _common_context(self) -> dict[str, Any]:
        context: dict[str, Any] = {
            "page": self,
            "trial": None,
            "design": None,
            "still_blind": False,
            "PAGE_SIZE": PAGE_SIZE,
        }
        if self.allowed:
            trial = self.trial
            context["trial"] = trial
            context["design"] = trial.design
            context["still_blind"] = trial.design.blinded and trial.state != State.UNBLINDED
        return context

    def redirect(self, path: str = "", done: str = "") -> Response:
        """Go on to a page, of this trial if there is one. A reload then repeats nothing."""
        return self.redirect_from_root(self.home + path, done)

    def redirect_from_root(self, path: str, done: str = "") -> Response:
        """As `redirect`, to a page that need not be of this trial."""
        if done:
            separator = "&" if "?" in path else "?"
            path += f"{separator}done={done}"
        return RedirectResponse(path, 303)
