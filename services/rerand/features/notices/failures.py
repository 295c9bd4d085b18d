"""Why a notice was not delivered, in words that hold nothing secret."""

from datetime import timedelta


class Undelivered(Exception):
    def __init__(self, cause: str, retry_after: timedelta | None = None) -> None:
        super().__init__(cause)
        self.retry_after = retry_after
        """How long the receiver asked to be left alone."""


class Gone(Undelivered):
    """The receiver wants no more calls."""

    def __init__(self) -> None:
        super().__init__("The receiver answered 410 (Gone), so calls to it have stopped")
