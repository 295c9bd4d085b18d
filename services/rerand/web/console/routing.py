"""The way into every page: sign-in, then permission, then the form's origin, then the handler."""

import hmac
import re
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from urllib.parse import urlencode

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import RedirectResponse
from python_multipart.exceptions import FormParserError
from starlette.datastructures import FormData, ImmutableMultiDict, UploadFile
from starlette.formparsers import MultiPartException

from rerand.core.permissions import Permission
from rerand.errors import Forbidden, NotFound, Refusal
from rerand.faults import InputError
from rerand.features.accounts import sessions
from rerand.features.accounts.actions import require_admin
from rerand.text import SLUG
from rerand.web.console import cookies, receipts
from rerand.web.console.requests import PageRequest, UploadedFile
from rerand.web.http.reserved_threads import ReservedThreads, permissions_of
from rerand.web.http.uploads import InMemoryParser

Handler = Callable[[PageRequest], Response]

_MOST_FIELDS = 30_000
"""This is enough for the largest table of typed subjects."""
_FORM_OUT_OF_DATE = "This form is out of date, so nothing was changed. Open its page again"


class Who(Enum):
    """Who may open a page outside a trial. A page inside one names a permission instead."""

    ANYONE = auto()
    USER = auto()
    ADMINISTRATOR = auto()


@dataclass(frozen=True)
class PageRoute:
    """One row of the table in `routes`."""

    method: str
    path: str
    need: Who | Permission
    handler: Handler
    on_refusal: Handler | None = None
    """The page that is shown again, with what was typed, if the handler refuses."""
    threads: ReservedThreads | None = None
    """Set for a page that must not wait for other requests, nor for any write."""

    @property
    def full_path(self) -> str:
        """A path that needs a permission is under the trial's."""
        if isinstance(self.need, Permission):
            return "/trials/{name}" + self.path
        return self.path

    async def answer(self, request: Request) -> Response:
        query = ImmutableMultiDict(request.query_params.multi_items())
        page = PageRequest(request, fields=query)
        run: Callable[..., Awaitable[Response]] = run_in_threadpool
        try:
            if self.threads is not None and await self.threads.run(self._admit_urgently, page):
                run = self.threads.run
            elif not await run_in_threadpool(self._admit, page):
                return _redirect_to_sign_in(page)
            if request.method == "POST":
                await _read_form(page)
            _refuse_null_characters(page)
            return await run(self._handle, page)
        except (Refusal, InputError) as error:
            page.refuse(error)
            return await run(page.render, "refused")

    def _admit_urgently(self, page: PageRequest) -> bool:
        """Admit the request using only reserved connections, and writing nothing.

        Anyone who is not admitted here goes on to `_admit`, which records the refusal.
        """
        if isinstance(self.need, Permission):
            trial_name = page.request.path_params["name"]
            user = sessions.resume(page.database.reserved, page.cookies.get(cookies.SESSION))
            if user is None or not re.fullmatch(SLUG, trial_name):
                return False
            allowed = permissions_of(page.service, user, trial_name)
            if self.need not in allowed:
                return False
            page.user = user
            page.allowed = allowed
        else:
            assert self.need is Who.ANYONE
        page.uses_reserved_connections = True
        return True

    def _admit(self, page: PageRequest) -> bool:
        """Return False if the visitor must sign in first, and raise if they are not allowed."""
        if self.need is Who.ANYONE:
            return True

        # A page that polls for a job must not keep an idle session alive.
        is_polling = "x-polling" in page.request.headers
        secret = page.cookies.get(cookies.SESSION)
        page.user = sessions.resume(page.database, secret, active=not is_polling)
        if page.user is None:
            return False

        if self.need is Who.ADMINISTRATOR:
            require_admin(page.database, page.user)
        if isinstance(self.need, Permission):
            _admit_to_trial(page, self.need)
        return True

    def _handle(self, page: PageRequest) -> Response:
        try:
            return self.handler(page)
        except (Refusal, InputError) as error:
            if self.on_refusal is None:
                raise
            page.refuse(error)
            return self.on_refusal(page)


get = partial(PageRoute, "GET")
post = partial(PageRoute, "POST")


def build_router(routes: Iterable[PageRoute]) -> APIRouter:
    router = APIRouter(include_in_schema=False)
    for route in routes:
        router.add_api_route(route.full_path, route.answer, methods=[route.method])
    return router


def _admit_to_trial(page: PageRequest, permission: Permission) -> None:
    if not re.fullmatch(SLUG, page.trial_request.trial):
        raise NotFound("There is no such trial")
    with page.trial_request.read(Permission.VIEW) as transaction:
        page.allowed = set(filter(transaction.may, Permission))
        transaction.require(permission)
    if permission in (Permission.ENROLL, Permission.STEER):
        receipts.present_from_browser(page)


def _redirect_to_sign_in(page: PageRequest) -> Response:
    query = {}
    if page.request.method == "GET" and page.path != "/":
        query["next"] = f"{page.path}?{page.request.url.query}".rstrip("?")
    had_session = bool(page.cookies.get(cookies.SESSION))
    if had_session:
        query["done"] = "idle"
    return RedirectResponse(f"/sign-in?{urlencode(query)}".rstrip("?"), 303)


def _refuse_null_characters(page: PageRequest) -> None:
    """PostgreSQL cannot store them."""
    for _, value in page.fields.multi_items():
        if "\0" in value:
            raise InputError("The text contains a control character")


async def _read_form(page: PageRequest) -> None:
    """Put the form's fields and files on the page, unless another site may have forged it."""
    sent_from = page.request.headers.get("sec-fetch-site", "none")
    if sent_from not in ("same-origin", "none"):
        raise Forbidden(_FORM_OUT_OF_DATE)

    form = await _parse_form(page.request)
    try:
        typed = [(name, value) for name, value in form.multi_items() if isinstance(value, str)]
        page.fields = ImmutableMultiDict(typed)
        if not hmac.compare_digest(page.text("csrf").encode(), page.csrf.encode()):
            raise Forbidden(_FORM_OUT_OF_DATE)
        for name, file in form.items():
            if isinstance(file, UploadFile) and file.filename:
                page.files[name] = UploadedFile(file.filename, await file.read())
    finally:
        await form.close()


async def _parse_form(request: Request) -> FormData:
    content_type = request.headers.get("content-type", "").lower()
    if not content_type.startswith("multipart/"):
        return await request.form(max_fields=_MOST_FIELDS)
    try:
        parser = InMemoryParser(request.headers, request.stream(), max_files=3)
        return await parser.parse()
    except (MultiPartException, FormParserError):
        raise InputError("The form did not arrive whole. Send it again") from None
