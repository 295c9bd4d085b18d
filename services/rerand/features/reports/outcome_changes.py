"""The changes to recorded outcomes, as the log holds them, with each value in words."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sqlalchemy import select

from rerand.core.transactions import TrialTransaction
from rerand.db.tables.audit import Event, Payload
from rerand.features.reports.templating import exact
from rerand.record import canonical
from rerand.record.events import Action
from rerand.stats.design import Design
from rerand.stats.design.outcomes import OutcomeColumn

Json = Mapping[str, Any]

PAYLOAD = "outcomes"


@dataclass(frozen=True)
class OutcomeChange:
    event: Json
    """It says who made the change, and when."""
    subject: str
    patient: str | None
    outcome: str
    """Its name and, for a time to event, the column."""
    was: str
    now: str
    reason: str | None

    @property
    def whose(self) -> str:
        return f"{self.subject}, patient {self.patient}" if self.patient else self.subject

    def __str__(self) -> str:
        return f"Subject {self.whose}: {self.outcome} changed from {self.was} to {self.now}"


class ChangeFinder:
    """Follows a log from its start.

    A value that was taken back can be entered again with no reason, and its event then names no
    old value. That is told as a change too, or two steps would hide what one step shows.
    """

    def __init__(self, design: Design) -> None:
        self._columns = design.outcome_columns
        self._titles = {
            column.name: outcome.name
            if column.name == outcome.name
            else f"{outcome.name} ({column.name})"
            for outcome in design.outcomes
            for column in outcome.columns
        }
        self._taken_back: set[tuple[str, str | None, str]] = set()

    def needs(self, event: Json) -> bool:
        """Whether the event may hold a change. The others' large payloads need not be read."""
        if event["action"] != Action.OUTCOMES_RECORDED:
            return False
        return bool(event["data"]["amended"] or self._taken_back)

    def changes_in(self, event: Json, payload: str) -> list[OutcomeChange]:
        body = canonical.loads(payload)
        changes = []
        for subject in body["subjects"]:
            old_values = subject.get("was", {})
            for name, value in subject["outcomes"].items():
                place = (subject["id"], subject.get("patient"), name)
                if name not in old_values and place not in self._taken_back:
                    continue
                if value is None:
                    self._taken_back.add(place)
                else:
                    self._taken_back.discard(place)
                change = OutcomeChange(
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


def in_words(column: OutcomeColumn, value: float | None) -> str:
    if value is None:
        return "missing"
    if column.levels:
        return column.levels[int(value)]
    return exact(value == 1 if column.kind == "binary" else value)


def read_changes(transaction: TrialTransaction) -> list[OutcomeChange]:
    """The whole trial's, oldest first. The caller decides what of them its reader may see."""
    log = transaction.trial.name
    finder = ChangeFinder(transaction.design)
    query = select(Event.content).filter_by(log=log, action=Action.OUTCOMES_RECORDED)
    changes = []
    for event in transaction.session.scalars(query.order_by(Event.number)).all():
        if finder.needs(event):
            payload = select(Payload.body).filter_by(log=log, number=event["number"], name=PAYLOAD)
            changes += finder.changes_in(event, transaction.session.scalars(payload).one())
    return changes
