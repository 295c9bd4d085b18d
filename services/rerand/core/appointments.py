"""Reading from a trial's log how its members were appointed."""

from sqlalchemy import func, or_, select

from rerand.core.transactions import TrialTransaction
from rerand.db.tables.audit import Event
from rerand.record.appointments import ACTIONS, Appointments
from rerand.record.events import Action


def read_appointments(transaction: TrialTransaction) -> Appointments:
    """From the log rather than a table, so that it holds for trials of any age."""
    of_trial = Event.log == transaction.trial.name
    submissions = select(func.min(Event.number)).where(of_trial, Event.action == Action.SUBMITTED)
    first_cohort = transaction.session.scalar(submissions)
    wanted = or_(Event.action.in_(ACTIONS), Event.number == first_cohort)
    query = select(Event.content).where(of_trial, wanted).order_by(Event.number)
    appointments = Appointments()
    for event in transaction.session.scalars(query):
        appointments.follow(event)
    return appointments
