"""Running some parts of a simulation. Whichever job ends last puts the result together."""

from collections.abc import Callable

from sqlalchemy import delete, func, select
from sqlalchemy.orm import Session

from rerand.core.service import Service
from rerand.db.tables.jobs import Job
from rerand.db.tables.simulations import Simulation, SimulationPart
from rerand.features.simulations import pilots
from rerand.stats.design import Design
from rerand.stats.planning.forecasting import Study
from rerand.stats.planning.forecasting.batch import run_part
from rerand.stats.planning.forecasting.summary import summarize


def simulate_part(service: Service, job: Job) -> Callable[[Session], None]:
    """Run the job's parts, and return the function that stores their tallies."""
    with service.database.read() as session:
        requested = session.get_one(Simulation, job.number)
        packed_pilot = requested.pilot
    if requested.deleted or requested.result:
        return _store_nothing

    design = Design.model_validate(requested.design)
    pilot = pilots.unpack(design, packed_pilot) if packed_pilot else None
    study = Study.of(design, pilot, **requested.scenario)
    parts = range(job.part, job.part + job.span)
    tallies = {part: run_part(study, part) for part in parts}

    def store(session: Session) -> None:
        # Under this lock, exactly one job sees that it is the last.
        simulation = session.get_one(Simulation, job.number, with_for_update={"key_share": True})
        for part, tally in tallies.items():
            session.add(SimulationPart(simulation_id=job.number, part=part, tally=tally))
        session.flush()
        _finish_if_complete(session, simulation, study)

    return store


def _store_nothing(session: Session) -> None:
    """A simulation that was deleted, or is already finished, takes no more tallies."""


def _finish_if_complete(session: Session, simulation: Simulation, study: Study) -> None:
    """Once every part is stored, keep their summary, and erase them and the pilot data."""
    is_its_part = SimulationPart.simulation_id == simulation.id
    stored_parts = session.scalar(select(func.count()).where(is_its_part))
    if stored_parts != len(study.parts):
        return
    query = select(SimulationPart.tally).where(is_its_part).order_by(SimulationPart.part)
    forecast = summarize(study, session.scalars(query).all())
    simulation.result = forecast.model_dump(mode="json")
    simulation.pilot = None
    session.execute(delete(SimulationPart).where(is_its_part))
