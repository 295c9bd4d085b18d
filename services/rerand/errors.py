"""Refusals that a user can act on. Each carries its HTTP status."""

from collections.abc import Sequence

from rerand.faults import Fault


class Refusal(Exception):
    """Its message is shown to the user and may be logged, so it must quote no secret or value."""

    status = 400

    def __init__(self, message: str, faults: Sequence[Fault] = ()) -> None:
        super().__init__(message)
        self.faults = faults


class Unauthenticated(Refusal):
    status = 401


class Forbidden(Refusal):
    status = 403


class NotFound(Refusal):
    status = 404


class NoSuchSubject(NotFound):
    def __init__(self, message: str, matches: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.matches = matches
        """The ids of subjects whom the caller may see, and may have meant."""


class Conflict(Refusal):
    status = 409


class TooLarge(Refusal):
    status = 413


class Unsupported(Refusal):
    status = 415


class Throttled(Refusal):
    status = 429


class Busy(Refusal):
    """The same request may well succeed in a moment."""

    status = 503


class SetupError(Refusal):
    """The installation needs the operator's attention."""

    status = 503
