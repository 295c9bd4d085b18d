"""Repeating a step in the background for as long as other work lasts."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def repeating(step: Callable[[], None], *, seconds: float) -> Iterator[None]:
    """Take a step every so many seconds, until the block ends.

    The step must catch its own errors. The end of the block waits for a step that has begun.
    """
    finished = threading.Event()

    def repeat() -> None:
        while not finished.wait(seconds):
            step()

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()
