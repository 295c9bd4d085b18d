"""The console's cookies. Scripts cannot read them, and other sites cannot have them sent."""

from dataclasses import dataclass
from datetime import timedelta

from fastapi import Request, Response

from rerand.web.http import subpath

SESSION = "rerand"
"""This holds the secret of someone who is signed in."""
ANONYMOUS = "rerand-form"
"""This only ties a form, such as that for signing in, to the browser that it was sent to."""


def is_https(request: Request) -> bool:
    # Believing a forged header could only make a cookie stricter.
    forwarded = request.headers.get("x-forwarded-proto", "")
    return request.url.scheme == "https" or forwarded.startswith("https")


@dataclass(frozen=True)
class Cookies:
    """Reads the cookies of a request, and sets those of its response."""

    request: Request

    def get(self, name: str) -> str:
        return self.request.cookies.get(self._full_name(name), "")

    def set(self, response: Response, name: str, value: str) -> None:
        """The cookie lasts until the browser closes. An empty value removes it."""
        response.set_cookie(
            self._full_name(name),
            value,
            max_age=None if value else 0,
            path=self._base_path or "/",
            secure=is_https(self.request),
            httponly=True,
            samesite="strict",
        )

    def set_lasting(
        self, response: Response, name: str, value: str, *, path: str, life: timedelta
    ) -> None:
        """The cookie outlasts the sign-in, and is sent only to the pages under `path`."""
        response.set_cookie(
            name,
            value,
            max_age=int(life.total_seconds()),
            path=self._base_path + path,
            secure=is_https(self.request),
            httponly=True,
            samesite="strict",
        )

    @property
    def _base_path(self) -> str:
        return subpath.base_path(self.request.scope)

    def _full_name(self, name: str) -> str:
        if not is_https(self.request):
            return name
        if self._base_path:
            # A __Host- cookie must go to the whole host, and so to its other applications.
            return f"__Secure-{name}"
        return f"__Host-{name}"
