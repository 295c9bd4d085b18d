"""Checking that a design's concealed keys were fixed at creation, and kept from every reader."""

from rerand.record.events import CONCEALED_PAYLOAD, Action, Event
from rerand.record.ledger import Ledger
from rerand.stats.design import Design, concealed
from rerand.verify.findings import note_about, require
from rerand.verify.rights import RightsChecker


class ConcealedKeyChecker:
    """The first event commits to their values, and no later one may have any."""

    def __init__(self, ledger: Ledger, rights: RightsChecker, notes: list[str]) -> None:
        """The ledger must have taken in only the first event."""
        self._ledger = ledger
        self._rights = rights
        self._notes = notes
        self._creator = ledger.last["actor"]
        self._creator_has_enrolled = False
        self.keys = concealed.concealed_keys(ledger.design)
        self._check_creation(ledger.last)

    @property
    def are_withheld(self) -> bool:
        return bool(self.keys) and self._ledger.concealed_values is None

    def follow(self, event: Event, *, enrolling: bool) -> None:
        are_concealed = bool(self.keys) and enrolling
        match event["action"]:
            case Action.AMENDED if self.keys:
                _require_left_out(event)
            case Action.EXPORTED:
                was_withheld = CONCEALED_PAYLOAD in event["data"]["withheld"]
                require(was_withheld or not are_concealed, "it gave them the concealed keys")
                require(are_concealed or not was_withheld, "it withheld what is not concealed")
            case Action.ANALYSIS_REQUESTED if are_concealed:
                may_enroll = self._rights.may_enroll(event["actor"])
                require(not may_enroll, "someone who may enroll took an interim look")
            case Action.SUBMITTED | Action.REGISTERED if are_concealed:
                self._note_if_by_creator(event)

    def _check_creation(self, first: Event) -> None:
        is_committed = CONCEALED_PAYLOAD in first["commitments"]
        if not self.keys:
            require(not is_committed, "it commits to concealed keys, but the design has none")
            return
        require(is_committed, "it does not commit to the design's concealed keys")
        _require_left_out(first)
        if self._ledger.concealed_values is not None:
            expected = concealed.concealed_values(self._ledger.design)
            require(self._ledger.concealed_values == expected, "it conceals other keys too")

    def _note_if_by_creator(self, event: Event) -> None:
        if event["actor"] != self._creator or self._creator_has_enrolled:
            return
        self._creator_has_enrolled = True
        what = f"enrolled, though they created the trial and so may know {', '.join(self.keys)}"
        self._notes.append(note_about(event, what))


def _require_left_out(event: Event) -> None:
    logged = Design.model_validate(event["data"]["design"])
    given = concealed.keys_given(logged)
    require(not given, f"its design has {', '.join(given)}, which must stay concealed")
