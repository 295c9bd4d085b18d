"""The way into every page: sign-in, then permission, then the form's origin, then the handler."""

import hmac
import re
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from urllib.parse import urlencode

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import RedirectResponse
from python_multipart.exceptions import FormParserError
from starlette.datastructures import FormData, ImmutableMultiDict, UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser

from rerand import limits
from rerand.core.permissions import Permission
from rerand.errors import Forbidden, NotFound, Refusal
from rerand.faults import InputError
from rerand.features.accounts import sessions
from rerand.features.accounts.actions import require_admin
from rerand.text import SLUG
from rerand.web.console import receipts
from rerand.web.console.requests import SIGNED_IN, File, PageRequest
from rerand.web.http.lane import Lane, permissions_of

Handler = Callable[[PageRequest], Response]

_FIELDS = 30_000
"""Enough for the largest table of typed subjects."""


class _InMemory(MultiPartParser):
    """A file may hold names and birth dates, which must not reach a temporary file."""

    spool_max_size = limits.UPLOAD_BYTES


class Who(Enum):
    """For pages outside a trial. One inside names a permission instead."""

    ANYONE = auto()
    USER = auto()
    ADMINISTRATOR = auto()


@dataclass(frozen=True)
class PageRoute:
    need: Who | Permission
    handler: Handler
    form: Handler | None
    """The page that is shown again, with what was typed, if the handler refuses."""
    lane: Lane | None = None
    """For a page that must not wait for other requests, nor for any write."""

    async def answer(self, request: Request) -> Response:
        page = PageRequest(request, ImmutableMultiDict(request.query_params.multi_items()))
        run: Callable[..., Awaitable[Response]] = run_in_threadpool
        try:
            if self.lane is not None and await self.lane.run(self._admit_on_reserve, page):
                run = self.lane.run
            elif not await run_in_threadpool(self._admit, page):
                return _to_sign_in(page)
            if request.method == "POST":
                await _read_form(page)
            if any("\0" in value for _, value in page.fields.multi_items()):
                raise InputError("The text contains a control character")
            return await run(self._handle, page)
        except (Refusal, InputError) as error:
            page.refuse(error)
            return await run(page.render, "refused")

    def _admit_on_reserve(self, page: PageRequest) -> bool:
        """Anyone who is not let in here goes the ordinary way, which records the refusal."""
        if isinstance(self.need, Permission):
            trial = page.request.path_params["name"]
            user = sessions.resume(page.database.reserved, page.cookie(SIGNED_IN))
            if user is None or not re.fullmatch(SLUG, trial):
                return False
            allowed = permissions_of(page.service, user, trial)
            if self.need not in allowed:
                return False
            page.user = user
            page.allowed = allowed
        else:
            assert self.need is Who.ANYONE
        page.on_reserve = True
        return True

    def _admit(self, page: PageRequest) -> bool:
        if self.need is Who.ANYONE:
            return True
        active = "x-polling" not in page.request.headers
        page.user = sessions.resume(page.database, page.cookie(SIGNED_IN), active=active)
        if page.user and self.need is Who.ADMINISTRATOR:
            require_admin(page.database, page.user)
        if page.user and isinstance(self.need, Permission):
            if not re.fullmatch(SLUG, page.trial_request.trial):
                raise NotFound("There is no such trial")
            with page.trial_request.read(Permission.VIEW) as transaction:
                page.allowed = set(filter(transaction.may, Permission))
                transaction.require(self.need)
            if self.need in (Permission.ENROLL, Permission.STEER):
                receipts.present_from_browser(page)
        return page.user is not None

    def _handle(self, page: PageRequest) -> Response:
        try:
            return self.handler(page)
        except (Refusal, InputError) as error:
            if self.form is None:
                raise
            page.refuse(error)
            return self.form(page)


def _to_sign_in(page: PageRequest) -> Response:
    query = {}
    if page.request.method == "GET" and page.path != "/":
        query["next"] = f"{page.path}?{page.request.url.query}".rstrip("?")
    if page.cookie(SIGNED_IN):
        query["done"] = "idle"
    return RedirectResponse(f"/sign-in?{urlencode(query)}".rstrip("?"), 303)


async def _read_form(page: PageRequest) -> None:
    request = page.request
    forged = Forbidden("This form is out of date, so nothing was changed. Open its page again")
    if request.headers.get("sec-fetch-site", "none") not in ("same-origin", "none"):
        raise forged
    form = await _parse(request)
    try:
        typed = [(key, value) for key, value in form.multi_items() if isinstance(value, str)]
        page.fields = ImmutableMultiDict(typed)
        if not hmac.compare_digest(page.text("csrf").encode(), page.csrf.encode()):
            raise forged
        for name, file in form.items():
            if isinstance(file, UploadFile) and file.filename:
                page.files[name] = File(file.filename, await file.read())
    finally:
        await form.close()


async def _parse(request: Request) -> FormData:
    if not request.headers.get("content-type", "").lower().startswith("multipart/"):
        return await request.form(max_fields=_FIELDS)
    try:
        return await _InMemory(request.headers, request.stream(), max_files=3).parse()
    except (MultiPartException, FormParserError):
        raise InputError("The form did not arrive whole. Send it again") from None


router = APIRouter(include_in_schema=False)


def _route(
    method: str,
    path: str,
    need: Who | Permission,
    form: Handler | None = None,
    *,
    lane: Lane | None = None,
) -> Callable[[Handler], Handler]:
    """A path that needs a permission is under the trial's."""
    prefix = "/trials/{name}" if isinstance(need, Permission) else ""

    def register(handler: Handler) -> Handler:
        route = PageRoute(need, handler, form, lane)
        router.add_api_route(prefix + path, route.answer, methods=[method])
        return handler

    return register


get, post = partial(_route, "GET"), partial(_route, "POST")
