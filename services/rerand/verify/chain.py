"""Checking that a log's events follow one another, unchanged."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

from rerand.record import events, formats
from rerand.record.events import Event, Payloads
from rerand.record.formats import Codec
from rerand.verify.findings import MALFORMED, Mismatch, examining, require

_SALT_DIGITS = 64


def checked_events(lines: Iterable[bytes]) -> Iterator[dict[str, Any]]:
    """Yield each event once its link, its hash and its payloads have been checked."""
    previous = None
    for number, line in enumerate(lines, 1):
        if number == 1:
            codec = _codec_named_by(line)
        with examining(f"Event {number}"):
            event = codec.loads(line)
            require(event["number"] == number, "its number is out of sequence")
            _check_link(codec, event, previous)
            payloads = _checked_payloads(codec, event)
            without_payloads = {key: value for key, value in event.items() if key != "payloads"}
            canonical_line = codec.line(without_payloads, payloads).encode()
            require(line == canonical_line, "it is not in canonical form")
        previous = event
        yield event


def _codec_named_by(first_line: bytes) -> Codec:
    """This comes before any hash is checked, since a newer format may take its hashes otherwise."""
    try:
        return formats.codec_of(json.loads(first_line))
    except formats.UnknownFormat as unknown:
        raise Mismatch(f"Event 1: {unknown}") from None
    except MALFORMED:
        # Such a log cannot pass. The checks that follow say best what is wrong with it.
        return formats.FORMAT_1


def _check_link(codec: Codec, event: Event, previous: Event | None) -> None:
    previous_hash = previous["hash"] if previous else events.GENESIS
    require(event["previous"] == previous_hash, "it does not follow the event before it")
    require(event["hash"] == codec.event_hash(event), "its hash does not match its content")
    earlier = previous or event
    require(event["log"] == earlier["log"], "it belongs to another log")


def _checked_payloads(codec: Codec, event: Event) -> Payloads:
    payloads = {}
    for name, payload in event["payloads"].items():
        salt = payload["salt"]
        body = codec.dumps(payload["body"])
        is_committed = codec.commitment(salt, body) == event["commitments"].get(name)
        # A salt of any other length could take in the start of the body.
        is_plain_salt = len(salt) == _SALT_DIGITS and bytes.fromhex(salt).hex() == salt
        require(is_committed and is_plain_salt, f"its {name} payload does not match its commitment")
        payloads[name] = (salt, body)
    return payloads
