"""How format 1 writes events, payloads, arms and draws."""

from collections.abc import Iterable
from typing import Any

from rerand.record.events import Event, Payloads, sha256
from rerand.record.format1 import canonical_json
from rerand.record.format1.draws import DrawsCodec
from rerand.record.format1.fields import REQUIRED_FIELDS
from rerand.stats.bit_planes import written_number


class Format1:
    """The codec of format 1. A later format subclasses it, and overrides what differs."""

    number = 1
    required_fields = REQUIRED_FIELDS

    def dumps(self, value: Any) -> str:
        """The one text of a value, from which its hash is taken."""
        return canonical_json.dumps(value)

    def loads(self, text: str | bytes) -> Any:
        return canonical_json.loads(text)

    def commitment(self, salt: str, body: str) -> str:
        """The hash that stands for a payload, from its salt in hex and the text of its body."""
        return sha256(bytes.fromhex(salt) + body.encode())

    def event_hash(self, event: Event) -> str:
        """The hash covers the commitments and not the payloads, which a reader may be denied."""
        hashed = {key: value for key, value in event.items() if key not in ("hash", "payloads")}
        return sha256(self.dumps(hashed).encode())

    def payloads_text(self, payloads: Payloads) -> str:
        """An event's payloads as one JSON object. The bodies may be large, and are not parsed."""
        members = [
            f'"{name}":{{"body":{body},"salt":"{salt}"}}'
            for name, (salt, body) in sorted(payloads.items())
        ]
        return "{" + ",".join(members) + "}"

    def line(self, event: Event, payloads: Payloads) -> str:
        """One line of events.jsonl: the event, with its payloads as the last key."""
        unclosed_event = self.dumps(event).removesuffix("}")
        return f'{unclosed_event},"payloads":{self.payloads_text(payloads)}}}\n'

    def encode_arm(self, arm: int, arm_count: int) -> int:
        """The number that is written for the arm with this index, in a trial of so many arms."""
        return written_number(arm, arm_count)

    def decode_arm(self, number: int, arm_count: int) -> int:
        """The index of the arm for which this number is written."""
        return written_number(number, arm_count)

    def encode_assignment(self, arms: Iterable[int], arm_count: int) -> str:
        """A cohort's arms, given by index, as a string with one digit for each subject."""
        return "".join(str(self.encode_arm(arm, arm_count)) for arm in arms)

    def decode_assignment(self, assignment: str, arm_count: int) -> list[int]:
        """The index of each subject's arm."""
        return [self.decode_arm(int(digit), arm_count) for digit in assignment]

    def draws(self, size: int, slot_count: int) -> DrawsCodec:
        """What writes and reads the draws of a cohort of this size. They are of slots."""
        return DrawsCodec(size, slot_count)
