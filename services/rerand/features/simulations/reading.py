"""Reading one's own simulations."""

from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from rerand import limits
from rerand.core import queue
from rerand.core.actors import Actor
from rerand.core.service import Service
from rerand.db.tables.jobs import Job, Kind
from rerand.db.tables.simulations import Simulation
from rerand.errors import Conflict
from rerand.features.simulations.queries import find_simulation
from rerand.features.simulations.schemas import SimulationView
from rerand.stats.planning.forecasting.standings import RivalComparison


def show_simulation(service: Service, actor: Actor, *, number: int) -> SimulationView:
    with service.database.read() as session:
        simulation = find_simulation(session, actor, number)
        return _simulation_view(session, simulation, result=simulation.result)


def show_rivals(service: Service, actor: Actor, *, number: int) -> RivalComparison:
    """A finished simulation's comparison with the usual designs."""
    result = show_simulation(service, actor, number=number).result
    if result is None:
        raise Conflict("The simulation has not finished")
    if result.rivals is None:
        raise Conflict("The simulation has no comparison. Request another, with compare on")
    return result.rivals


def list_simulations(service: Service, actor: Actor) -> list[SimulationView]:
    """The actor's latest simulations, newest first, without their results."""
    query = (
        select(Simulation)
        .filter_by(user_id=actor.id, deleted=False)
        .order_by(Simulation.id.desc())
        .limit(limits.PAGE)
    )
    with service.database.read() as session:
        simulations = session.scalars(query).all()
        return [_simulation_view(session, simulation, result=None) for simulation in simulations]


def _simulation_view(
    session: Session, simulation: Simulation, *, result: dict[str, Any] | None
) -> SimulationView:
    jobs = select(Job).filter_by(trial_id=None, kind=Kind.SIMULATE, number=simulation.id)
    progress = queue.progress_of_parts(session.scalars(jobs).all())
    if progress["status"] == "done" and simulation.result is None:
        # The last job ended after the simulation's row was read.
        progress["status"] = "pending"
    fields = {
        **progress,
        "number": simulation.id,
        "name": simulation.design["name"],
        "requested_at": simulation.requested_at,
        "result": result,
    }
    return SimulationView.model_validate(fields)
