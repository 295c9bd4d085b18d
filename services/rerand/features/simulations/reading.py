"""Reading."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from rerand import limits
from rerand.core import queue
from rerand.core.actors import Actor
from rerand.core.service import Service
from rerand.db.tables.jobs import Job, Kind
from rerand.db.tables.simulations import Simulation
from rerand.features.simulations.queries import find_simulation
from rerand.features.simulations.schemas import SimulationView


def show_simulation(service: Service, actor: Actor, *, number: int) -> SimulationView:
    with service.database.read() as session:
        simulation = find_simulation(session, actor, number)
        return _view(session, simulation, result=simulation.result)


def list_simulations(service: Service, actor: Actor) -> list[SimulationView]:
    query = select(Simulation).filter_by(user_id=actor.id, deleted=False)
    with service.database.read() as session:
        found = session.scalars(query.order_by(Simulation.id.desc()).limit(limits.PAGE)).all()
        return [_view(session, simulation) for simulation in found]


def _view(session: Session, simulation: Simulation, **more: object) -> SimulationView:
    jobs = select(Job).filter_by(trial_id=None, kind=Kind.SIMULATE, number=simulation.id)
    view = queue.progress_of_parts(session.scalars(jobs).all()) | more
    if view["status"] == "done" and simulation.result is None:
        view["status"] = "pending"  # it ended between the two reads
    about = {"number": simulation.id, "requested_at": simulation.requested_at}
    return SimulationView.model_validate(view | about | {"name": simulation.design["name"]})
