"""The changes to recorded outcomes, as the log holds them, with each value in words."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sqlalchemy import select

from rerand.core.transactions import TrialTransaction
from rerand.db.tables.audit import Event, Payload
from rerand.features.reports.templating import exact
from rerand.record.events import Action
from rerand.record.formats import Codec
from rerand.stats.design import Design
from rerand.stats.design.outcomes import OutcomeColumn

Json = Mapping[str, Any]

PAYLOAD = "outcomes"
"""The name of the payload in which an event holds the values that it recorded."""


@dataclass(frozen=True)
class ChangedOutcome:
    """One change to one recorded value."""

    event: Json
    """It says who made the change, and when."""
    subject: str
    patient: str | None
    outcome: str
    """The outcome's name and, for a time to event, which of its columns changed."""
    was: str
    now: str
    reason: str | None

    @property
    def whose(self) -> str:
        if self.patient:
            return f"{self.subject}, patient {self.patient}"
        return self.subject

    def __str__(self) -> str:
        return f"Subject {self.whose}: {self.outcome} changed from {self.was} to {self.now}"


class ChangeFinder:
    """Finds the changes in a log's events. It must be given them in order, from the first.

    A value that was cleared can be entered again with no reason, and its event then names no old
    value. That counts as a change too, or two steps would hide what one step shows.
    """

    def __init__(self, design: Design, codec: Codec) -> None:
        self._codec = codec
        self._columns = design.outcome_columns
        self._titles = _column_titles(design)
        self._cleared: set[tuple[str, str | None, str]] = set()
        """The subject, patient and column of each value that is cleared at this point."""

    def may_hold_changes(self, event: Json) -> bool:
        """If not, the event's payload, which may be large, need not be read."""
        if event["action"] != Action.OUTCOMES_RECORDED:
            return False
        return bool(event["data"]["amended"] or self._cleared)

    def changes_in(self, event: Json, payload: str) -> list[ChangedOutcome]:
        body = self._codec.loads(payload)
        changes = []
        for subject in body["subjects"]:
            old_values = subject.get("was", {})
            for name, value in subject["outcomes"].items():
                cell = (subject["id"], subject.get("patient"), name)
                is_first_value = name not in old_values and cell not in self._cleared
                if is_first_value:
                    continue
                if value is None:
                    self._cleared.add(cell)
                else:
                    self._cleared.discard(cell)
                change = ChangedOutcome(
                    event,
                    subject=subject["id"],
                    patient=subject.get("patient"),
                    outcome=self._titles[name],
                    was=in_words(self._columns[name], old_values.get(name)),
                    now=in_words(self._columns[name], value),
                    reason=body["reason"],
                )
                changes.append(change)
        return changes


def _column_titles(design: Design) -> dict[str, str]:
    """What each outcome column is called in a sentence, by the column's name."""
    titles = {}
    for outcome in design.outcomes:
        for column in outcome.columns:
            if column.name == outcome.name:
                titles[column.name] = outcome.name
            else:
                titles[column.name] = f"{outcome.name} ({column.name})"
    return titles


def in_words(column: OutcomeColumn, value: float | None) -> str:
    """A stored value as its reader knows it: a level, yes or no, or a number."""
    if value is None:
        return "missing"
    if column.levels:
        return column.levels[int(value)]
    if column.kind == "binary":
        return "yes" if value == 1 else "no"
    return exact(value)


def read_changes(transaction: TrialTransaction) -> list[ChangedOutcome]:
    """All the trial's changes, oldest first. The caller decides which its reader may see."""
    session = transaction.session
    log = transaction.trial.name
    finder = ChangeFinder(transaction.design, transaction.codec)
    events = (
        select(Event.content)
        .filter_by(log=log, action=Action.OUTCOMES_RECORDED)
        .order_by(Event.number)
    )
    changes = []
    for event in session.scalars(events).all():
        if finder.may_hold_changes(event):
            query = select(Payload.body).filter_by(log=log, number=event["number"], name=PAYLOAD)
            payload = session.scalars(query).one()
            changes += finder.changes_in(event, payload)
    return changes
