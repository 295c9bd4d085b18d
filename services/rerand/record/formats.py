"""The one place where a format's number chooses its codec.

A trial's first event names its format, and the trial keeps that format for ever. To add one,
subclass the latest codec, list it in `CODECS`, and raise `FOR_NEW_TRIALS`.

Two things hold in every format. The log is JSON Lines, with the number at `data.format` of the
first line. And an event's text is the same after a round trip through format 1's JSON, as which
the database stores it.
"""

from rerand.record.events import Event
from rerand.record.format1.codec import Format1

Codec = Format1
"""The type of every codec, since later formats subclass the first."""

FORMAT_1 = Format1()

CODECS: dict[int, Codec] = {
    1: FORMAT_1,
}

FOR_NEW_TRIALS = 1


class UnknownFormat(Exception):
    """The record is in a format that this version does not have."""

    def __init__(self, number: object) -> None:
        super().__init__(
            f"The record is in format {number!r:.20}, and this version of rerand knows formats up "
            f"to {max(CODECS)}. It was written by a newer rerand. Install that version"
        )


def codec_of(first_event: Event) -> Codec:
    """The codec of the trial whose log begins with this event."""
    number = first_event["data"]["format"]
    if number not in CODECS:
        raise UnknownFormat(number)
    return CODECS[number]
