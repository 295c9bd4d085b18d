"""Checking that a log's events follow one another, unchanged."""

from collections.abc import Iterable, Iterator
from typing import Any

from rerand.record import canonical, events
from rerand.verify.findings import examining, require


def checked_events(lines: Iterable[bytes]) -> Iterator[dict[str, Any]]:
    """Each event, once its hash, its link and the commitments to its payloads have held."""
    previous, log = events.GENESIS, None
    for number, line in enumerate(lines, 1):
        with examining(f"Event {number}"):
            event = canonical.loads(line)
            require(event["number"] == number, "its number is out of sequence")
            require(event["previous"] == previous, "it does not follow the event before it")
            require(
                event["hash"] == events.event_hash(event), "its hash does not match its content"
            )
            require(log in (None, event["log"]), "it belongs to another log")
            payloads = {
                name: (payload["salt"], canonical.dumps(payload["body"]))
                for name, payload in event["payloads"].items()
            }
            for name, (salt, body) in payloads.items():
                # A salt of any other length could take in the start of the body.
                matches = events.commitment(salt, body) == event["commitments"].get(name)
                matches &= len(salt) == 64 and bytes.fromhex(salt).hex() == salt
                require(matches, f"its {name} payload does not match its commitment")
            chained = {key: value for key, value in event.items() if key != "payloads"}
            require(line == events.line(chained, payloads).encode(), "it is not in canonical form")
        previous, log = event["hash"], event["log"]
        yield event
