"""Some parts of a simulation. Whichever job ends last puts the result together."""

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
    with service.database.read() as session:
        asked = session.get_one(Simulation, job.number)
        packed = asked.pilot
    if asked.deleted or asked.result:
        return lambda _: None
    design = Design.model_validate(asked.design)
    study = Study.of(design, pilots.unpack(design, packed) if packed else None, **asked.scenario)
    tallies = {part: run_part(study, part) for part in range(job.part, job.part + job.span)}

    def store(session: Session) -> None:
        # Under this lock, exactly one job sees that it is the last.
        simulation = session.get_one(Simulation, job.number, with_for_update={"key_share": True})
        session.add_all(
            SimulationPart(simulation_id=job.number, part=part, tally=tally)
            for part, tally in tallies.items()
        )
        session.flush()
        own = SimulationPart.simulation_id == job.number
        if session.scalar(select(func.count()).where(own)) == len(study.parts):
            stored = select(SimulationPart.tally).where(own).order_by(SimulationPart.part)
            simulation.result = summarize(study, session.scalars(stored).all()).model_dump(
                mode="json"
            )
            simulation.pilot = None
            session.execute(delete(SimulationPart).where(own))

    return store
