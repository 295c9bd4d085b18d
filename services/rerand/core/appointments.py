"""Reading from a trial's log how its members were appointed."""

from sqlalchemy import func, or_, select

from rerand.core.transactions import TrialTransaction
from rerand.db.tables.audit import Event
from rerand.record.appointments import ACTIONS, Appointments
from rerand.record.events import Action


def read_appointments(transaction: TrialTransaction) -> Appointments:
    """Read them from the log and not from a table, so that it works for trials of any age."""
    session = transaction.session
    in_trial = Event.log == transaction.trial.name

    # Whether someone was appointed before the first cohort matters, so that event is read too.
    first_submission = session.scalar(
        select(func.min(Event.number)).where(in_trial, Event.action == Action.SUBMITTED)
    )
    is_relevant = or_(Event.action.in_(ACTIONS), Event.number == first_submission)
    query = select(Event.content).where(in_trial, is_relevant).order_by(Event.number)

    appointments = Appointments()
    for event in session.scalars(query):
        appointments.follow(event)
    return appointments
