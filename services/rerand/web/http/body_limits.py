"""Limits on the size and the depth of a request's body, which are applied as it arrives."""

import re

import numpy as np
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.types import Message, Receive, Scope

from rerand import limits
from rerand.errors import TooLarge
from rerand.features.accounts.tokens import authenticate
from rerand.web.http.subpath import route_path

_UPLOAD_PATHS = re.compile(
    r"/v1/trials/[^/]+/(cohorts|outcomes|recovery/cohorts)|/trials/[^/]+/(enroll|outcomes)|/new"
    r"|/planning"
)
_PILOT_PATHS = re.compile(r"/v1/(simulations|planning/.*)")
"""FastAPI reads these bodies before it asks who calls, so a large one needs its token first."""
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


class LimitedBody:
    """Takes the place of ASGI's `receive`, so that a body past a limit is never held in full."""

    def __init__(self, scope: Scope, receive: Receive) -> None:
        self._scope = scope
        self._receive = receive
        self._headers = Headers(scope=scope)
        self._path = route_path(scope)

        is_upload = _UPLOAD_PATHS.fullmatch(self._path)
        self._limit = limits.UPLOAD_BYTES if is_upload else limits.BODY_BYTES
        self._declared_bytes = int(self._headers.get("content-length", 0))
        self._received_bytes = 0

        content_type = self._headers.get("content-type", "").lower()
        self._is_file = content_type.startswith(("multipart/", "text/"))
        self._depth = JsonDepth()

    async def __call__(self) -> Message:
        await self._require_within_limit(self._declared_bytes)
        message = await self._receive()
        chunk = message.get("body", b"")
        self._received_bytes += len(chunk)
        if not self._is_file and self._depth.feed(chunk) > limits.JSON_DEPTH:
            raise TooLarge(f"The body nests deeper than {limits.JSON_DEPTH} levels")
        await self._require_within_limit(self._received_bytes)
        return message

    async def _require_within_limit(self, size: int) -> None:
        if size <= self._limit:
            return
        if self._limit == limits.BODY_BYTES and _PILOT_PATHS.fullmatch(self._path):
            await self._require_token()
            self._limit = limits.UPLOAD_BYTES
        if size > self._limit:
            raise TooLarge(f"The body is larger than the limit of {self._limit // 2**20} MiB")

    async def _require_token(self) -> None:
        authorization = self._headers.get("authorization", "")
        token = authorization.partition(" ")[2].strip()
        database = self._scope["app"].state.service.database
        address, _port = self._scope["client"] or ("", 0)
        await run_in_threadpool(authenticate, database, token, address)


class JsonDepth:
    """Follows the depth of JSON that comes in chunks, without parsing it."""

    def __init__(self) -> None:
        self._depth = 0
        self._in_string = False
        self._unfinished_escape = b""

    def feed(self, chunk: bytes) -> int:
        """The greatest depth that is reached in this chunk."""
        brackets = self._outside_strings(chunk).translate(None, _NOT_BRACKETS)
        if not brackets:
            return self._depth
        is_opening = np.isin(np.frombuffer(brackets, np.uint8), list(b"[{"))
        steps = np.where(is_opening, 1, -1)
        depths = self._depth + steps.cumsum()
        self._depth = int(depths[-1])
        return int(depths.max())

    def _outside_strings(self, chunk: bytes) -> bytes:
        # Without escaped backslashes and quotation marks, each mark opens a string or closes one.
        text = self._unfinished_escape + chunk
        text = text.replace(b"\\\\", b"").replace(b'\\"', b"")
        self._unfinished_escape = b"\\" if text.endswith(b"\\") else b""

        parts = text.split(b'"')
        first_outside = 1 if self._in_string else 0
        quotation_marks = len(parts) - 1
        if quotation_marks % 2 == 1:
            self._in_string = not self._in_string
        return b"".join(parts[first_outside::2])
