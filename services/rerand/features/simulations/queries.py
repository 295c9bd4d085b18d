"""Database reads of simulations that other modules share."""

from sqlalchemy.orm import Session

from rerand.core.actors import Actor
from rerand.db.tables.simulations import Simulation
from rerand.errors import NotFound


def find_simulation(session: Session, actor: Actor, number: int) -> Simulation:
    """Someone else's simulation is refused just as one that does not exist is."""
    simulation = session.get(Simulation, number)
    if simulation is None or simulation.user_id != actor.id or simulation.deleted:
        raise NotFound("You have no such simulation")
    return simulation
