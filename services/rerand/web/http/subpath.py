"""Serving under a sub-path, such as https://host/rerand/.

Routes, redirects and templates are all written as if rerand had the host to itself. The base path
is added here, on the way out. To learn which route was asked for, use `route_path`: as in any ASGI
application, `scope["path"]` and `request.url` begin with the base path.
"""

import re

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# Templates escape every quotation mark in a value, so a user's text cannot match this.
_LINK_ATTRIBUTE = re.compile(r'\b(href|src|action|formaction|data-waiting)="/')


def base_path(scope: Scope) -> str:
    """Such as `/rerand`. It is empty when rerand has the host to itself."""
    return str(scope.get("base_path", ""))


def route_path(scope: Scope) -> str:
    """The path that was asked for, without the base path."""
    path: str = scope["path"]
    return path.removeprefix(base_path(scope))


def prefix_links(page: str, base: str) -> str:
    """The page, with the base path before each link that starts with a slash."""
    if not base:
        return page
    return _LINK_ATTRIBUTE.sub(rf'\1="{base}/', page)


class SubPath:
    """Takes a request with the base path or without it, as a container's health check sends it."""

    def __init__(self, app: ASGIApp, base: str) -> None:
        self.app = app
        self.base = base

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not self.base:
            return await self.app(scope, receive, send)

        async def send_with_base(message: Message) -> None:
            if message["type"] == "http.response.start":
                self._prefix_headers(MutableHeaders(scope=message))
            await send(message)

        # A mounted application lengthens `root_path`, so the base path has a key of its own too.
        paths = {
            "path": self.base + self._without_base(scope),
            "root_path": self.base,
            "base_path": self.base,
        }
        return await self.app({**scope, **paths}, receive, send_with_base)

    def _without_base(self, scope: Scope) -> str:
        path: str = scope["path"]
        if path == self.base:
            return "/"
        if path.startswith(f"{self.base}/"):
            path = path.removeprefix(self.base)
        # A client that appends a `Location` to its base URL, as the released command line does,
        # sends the base path twice.
        has_token = Headers(scope=scope).get("authorization", "").startswith("Bearer ")
        if has_token and path.startswith(f"{self.base}/v1/"):
            path = path.removeprefix(self.base)
        return path

    def _prefix_headers(self, headers: MutableHeaders) -> None:
        if headers.get("Location", "").startswith("/"):
            headers["Location"] = self.base + headers["Location"]
        if "Refresh" in headers:
            headers["Refresh"] = headers["Refresh"].replace("url=/", f"url={self.base}/")
