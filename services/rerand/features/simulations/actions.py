"""Asking for simulations, and deleting them. Each belongs to whoever asked, and to no trial."""

from collections.abc import Iterator, Sequence

from sqlalchemy import delete, func, select, update
from sqlalchemy.orm import Session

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
"""The limit on a simulation's estimated time on one core."""
MOST_CELLS = 5 * 10**6
"""The limit on subjects × coded covariates."""
MOST_PENDING = 3
"""The limit on one user's unfinished simulations, since real trials share the workers."""
JOB_SECONDS = 3.0
"""About how long each job of a simulation should take."""


def request_simulation(service: Service, actor: Actor, *, request: SimulationRequest) -> int:
    """Queue a simulation's jobs, and return its number."""
    design = request.design
    has_effect = request.effect is not None
    pilot = pilots.read_pilot(design, request.pilot, request.outcome, with_outcome=has_effect)
    study = Study.of(design, pilot, **given_in(request))
    if study.subjects * len(design.columns) > MOST_CELLS:
        raise refusal("n", f"On the server, subjects × covariates is limited to {MOST_CELLS:,}")
    seconds_by_part = cost.of_parts(study)
    _require_short_enough(sum(seconds_by_part))
    Population(study, 0).check()

    with service.database.write() as session:
        _require_room(session, actor)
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
        _add_jobs(session, simulation, seconds_by_part)
    service.wake_dispatcher()
    return simulation.id


def delete_simulation(service: Service, actor: Actor, *, number: int) -> None:
    """Stop a simulation, and erase its data."""
    with service.database.write() as session:
        find_simulation(session, actor, number)
        # Its jobs are locked before its row, in the same order as a worker locks them.
        jobs = update(Job).filter_by(kind=Kind.SIMULATE, number=number)
        session.execute(jobs.values(status="done", error=None))
        row = update(Simulation).filter_by(id=number)
        session.execute(row.values(design={}, scenario={}, pilot=None, result=None, deleted=True))
        session.execute(delete(SimulationPart).filter_by(simulation_id=number))


def _require_short_enough(seconds: float) -> None:
    if seconds > MOST_SECONDS:
        raise refusal(
            "trials",
            f"This would take about {seconds / 60:,.0f} minutes, and the server allows "
            f"{MOST_SECONDS // 60}. Lower trials, runs or batches, turn compare off, or use "
            "`rerand simulate`",
        )


def _require_room(session: Session, actor: Actor) -> None:
    """Refuse a user who has too many simulations pending."""
    # The user's row is locked, or requests made at once would all pass the limit.
    session.get_one(User, actor.id, with_for_update={"key_share": True})
    own_simulations = select(Simulation.id).filter_by(user_id=actor.id)
    pending = select(func.count(Job.number.distinct())).where(
        Job.kind == Kind.SIMULATE, Job.status == "pending", Job.number.in_(own_simulations)
    )
    if session.scalars(pending).one() >= MOST_PENDING:
        raise Conflict(f"You have {MOST_PENDING} simulations pending. Wait, or delete one")


def _add_jobs(session: Session, simulation: Simulation, seconds_by_part: Sequence[float]) -> None:
    for parts in _parts_by_job(seconds_by_part):
        seconds = sum(seconds_by_part[part] for part in parts)
        job = Job(
            kind=Kind.SIMULATE,
            number=simulation.id,
            owner=f"user {simulation.user_id}",
            status="pending",
            attempts=0,
            part=parts.start,
            span=len(parts),
            size=job_sizes.of_seconds(seconds),
            created_at=clock.now(),
        )
        session.add(job)


def _parts_by_job(seconds_by_part: Sequence[float]) -> Iterator[range]:
    """Group consecutive parts, until each group but the last takes at least `JOB_SECONDS`."""
    start = 0
    group_seconds = 0.0
    for part, seconds in enumerate(seconds_by_part):
        group_seconds += seconds
        end = part + 1
        if group_seconds >= JOB_SECONDS or end == len(seconds_by_part):
            yield range(start, end)
            start = end
            group_seconds = 0.0
