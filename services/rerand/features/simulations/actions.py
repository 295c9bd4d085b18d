"""Asking for simulations, and reading them. Each belongs to whoever asked, and to no trial."""

from collections.abc import Iterator, Sequence

from sqlalchemy import delete, func, select, update

from rerand import clock
from rerand.core import job_sizes
from rerand.core.actors import Actor
from rerand.core.service import Service
from rerand.db.tables.accounts import User
from rerand.db.tables.jobs import Job, Kind
from rerand.db.tables.simulations import Simulation, SimulationPart
from rerand.errors import Conflict
from rerand.features.simulations import pilots
from rerand.features.simulations.queries import find_simulation
from rerand.features.simulations.schemas import SimulationRequest, given_in
from rerand.stats.planning.forecasting import Study, cost
from rerand.stats.planning.forecasting.population import Population
from rerand.stats.planning.sizing.expectation import refusal

MOST_SECONDS = 1800
"""Of one core, as estimated from the sizes."""
MOST_CELLS = 5 * 10**6
"""Subjects × coded covariates."""
MOST_PENDING = 3
"""For one user, since real trials' analyses share the workers."""
JOB_SECONDS = 3.0


def request_simulation(service: Service, actor: Actor, *, request: SimulationRequest) -> int:
    design, tested = request.design, request.effect is not None
    pilot = pilots.read_pilot(design, request.pilot, request.outcome, with_outcome=tested)
    study = Study.of(design, pilot, **given_in(request))
    if study.subjects * len(design.columns) > MOST_CELLS:
        raise refusal("n", f"On the server, subjects × covariates is limited to {MOST_CELLS:,}")
    if sum(costs := cost.of_parts(study)) > MOST_SECONDS:
        raise refusal(
            "trials",
            f"This would take about {sum(costs) / 60:,.0f} minutes, and the server allows "
            f"{MOST_SECONDS // 60}. Lower trials, runs or batches, or use `rerand simulate`",
        )
    Population(study, 0).check()

    with service.database.write() as session:
        session.get_one(User, actor.id, with_for_update={"key_share": True})
        own = select(Simulation.id).filter_by(user_id=actor.id)
        pending = select(func.count(Job.number.distinct())).where(
            Job.kind == Kind.SIMULATE, Job.status == "pending", Job.number.in_(own)
        )
        if session.scalars(pending).one() >= MOST_PENDING:
            raise Conflict(f"You have {MOST_PENDING} simulations pending. Wait, or delete one")
        simulation = Simulation(
            user_id=actor.id,
            design=design.as_json(),
            scenario=study.scenario.model_dump(mode="json", exclude_none=True),
            pilot=pilots.pack(pilot) if pilot else None,
            deleted=False,
            requested_at=clock.now(),
        )
        session.add(simulation)
        session.flush()
        common = {
            "kind": Kind.SIMULATE,
            "number": simulation.id,
            "owner": f"user {actor.id}",
            "status": "pending",
            "attempts": 0,
        }
        for parts in _shared_out(costs):
            size = job_sizes.of_seconds(sum(costs[part] for part in parts))
            session.add(
                Job(**common, part=parts.start, span=len(parts), size=size, created_at=clock.now())
            )
    service.wake_dispatcher()
    return simulation.id


def delete_simulation(service: Service, actor: Actor, *, number: int) -> None:
    """Stop it, and erase its data. Its jobs are locked first, as a worker locks them."""
    with service.database.write() as session:
        find_simulation(session, actor, number)
        jobs = update(Job).filter_by(kind=Kind.SIMULATE, number=number)
        session.execute(jobs.values(status="done", error=None))
        row = update(Simulation).filter_by(id=number)
        session.execute(row.values(design={}, scenario={}, pilot=None, result=None, deleted=True))
        session.execute(delete(SimulationPart).filter_by(simulation_id=number))


def _shared_out(costs: Sequence[float]) -> Iterator[range]:
    first, seconds = 0, 0.0
    for part, own in enumerate(costs, 1):
        seconds += own
        if seconds >= JOB_SECONDS or part == len(costs):
            yield range(first, part)
            first, seconds = part, 0.0
