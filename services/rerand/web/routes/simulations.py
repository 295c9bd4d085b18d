"""Routes for planning a trial, by formula and by simulation."""

from functools import partial
from typing import Literal

from fastapi import APIRouter, Response
from fastapi.concurrency import run_in_threadpool

from rerand.features.simulations import actions, planner, reading
from rerand.features.simulations.advice import advise
from rerand.features.simulations.pilots import read_pilot
from rerand.features.simulations.schemas import (
    Advice,
    AdviceRequest,
    Answer,
    PowerRequest,
    SimulationRequest,
    SimulationView,
    SizeRequest,
    given_in,
)
from rerand.stats.planning.sizing.expectation import refusal
from rerand.web.http.dependencies import Caller, Number, TheService, still_running
from rerand.web.http.downloads import download, file_of
from rerand.web.http.polling import Wait, answer_new_job, wait_for_job

router = APIRouter(prefix="/v1", tags=["Planning"])


def _answer(request: SizeRequest, **defaults: float) -> Answer:
    pilot = read_pilot(request.design, request.pilot, request.outcome)
    answer = planner.answer(request.design, pilot, defaults | given_in(request))
    if pilot:
        answer.warnings += pilot.remarks
    return answer


@router.post("/planning/power")
def find_power(_: Caller, request: PowerRequest) -> Answer:
    """The power of `n` subjects or, given `power` and no `effect`, the smallest effect they find.

    Nothing is stored.
    """
    return _answer(request)


@router.post("/planning/sample-size")
def find_sample_size(_: Caller, request: SizeRequest) -> Answer:
    """The subjects that the trial needs, beside what other designs would. Nothing is stored."""
    if request.effect is None:
        raise refusal("effect", "Must be given")
    return _answer(request, power=0.8)


@router.post("/planning/curve", **file_of("image/svg+xml", "image/png"))
def draw_power_curve(
    _: Caller, request: PowerRequest, format: Literal["svg", "png"] = "svg"
) -> Response:
    """Power against size and the comparison with rivals, given two of `n`, `power` and `effect`."""
    # Importing Matplotlib at the top would slow every start.
    from rerand.plots import figures, power

    figure = power.plan_figure(_answer(request))
    picture = figures.render(figure, format)
    return download([picture], figures.MEDIA_TYPES[format], f"power.{format}")


@router.post("/planning/advice")
def advise_on_design(_: Caller, request: AdviceRequest) -> Advice:
    """Other budgets and cohorts ranked by simulated power, job times and a protocol paragraph."""
    pilot = read_pilot(request.design, request.pilot, request.outcome)
    advice = advise(request.design, pilot, given_in(request))
    if pilot:
        advice.warnings += pilot.remarks
    return advice


@router.post("/simulations", status_code=201, responses=still_running(SimulationView))
async def request_simulation(
    service: TheService,
    actor: Caller,
    request: SimulationRequest,
    response: Response,
    wait: Wait,
) -> SimulationView:
    """Simulate whole trials of any design, as jobs. Only you can see the result.

    Of a pilot, only the design's covariates and one outcome are stored, and only until the end.
    """
    number = await run_in_threadpool(actions.request_simulation, service, actor, request=request)
    show = partial(reading.show_simulation, service, actor, number=number)
    return await answer_new_job(show, wait, response, f"/v1/simulations/{number}")


@router.get("/simulations")
def list_simulations(service: TheService, actor: Caller) -> list[SimulationView]:
    """Your simulations, newest first."""
    return reading.list_simulations(service, actor)


@router.get("/simulations/{number}")
async def show_simulation(
    service: TheService, actor: Caller, number: Number, wait: Wait
) -> SimulationView:
    """One simulation, with its progress, and its result once done."""
    show = partial(reading.show_simulation, service, actor, number=number)
    return await wait_for_job(show, wait)


@router.get("/simulations/{number}/plot", **file_of("image/svg+xml", "image/png"))
def draw_simulation(
    service: TheService, actor: Caller, number: Number, format: Literal["svg", "png"] = "svg"
) -> Response:
    """The design beside its rivals, once the simulation is done."""
    from rerand.plots import comparison, figures

    rivals = reading.show_rivals(service, actor, number=number)
    picture = figures.render(comparison.comparison_figure(rivals), format)
    return download([picture], figures.MEDIA_TYPES[format], f"simulation-{number}.{format}")


@router.delete("/simulations/{number}", status_code=204)
def delete_simulation(service: TheService, actor: Caller, number: Number) -> None:
    """Stop a simulation, and erase its data and its result."""
    actions.delete_simulation(service, actor, number=number)
