"""What is sent and answered about sample sizes, advice and simulations."""

from datetime import datetime
from typing import Annotated, Any

from pydantic import BaseModel, Field, StrictBool

from rerand.core.views import JobView
from rerand.stats.design import Design
from rerand.stats.planning.checking import CheckedSizing
from rerand.stats.planning.forecasting import Forecast, Scenario
from rerand.stats.planning.sizing import Sizing
from rerand.stats.planning.sizing.assumptions import Assumptions, Subjects
from rerand.stats.planning.sizing.expectation import Chance, OneOrMoreEffects
from rerand.stats.planning.sizing.options import Option
from rerand.stats.planning.sizing.pilot import PilotEstimate

PilotIn = Annotated[
    dict[str, Any] | str | None,
    Field(description="Lists of values by column, or the text of a CSV file", repr=False),
]


def given_in(request: BaseModel) -> dict[str, Any]:
    """The fields that the caller set. Defaults are left out, as a design may overrule them."""
    return request.model_dump(exclude_unset=True, exclude_none=True, exclude={"design", "pilot"})


class SizeRequest(Assumptions):
    effect: OneOrMoreEffects = None  # type: ignore[assignment]
    design: Design | None = None
    pilot: PilotIn = None
    power: Chance | None = Field(None, description="By default, 0.8")
    t_based: StrictBool = Field(True, description=Assumptions.model_fields["t_based"].description)
    simulate: StrictBool = Field(True, description="False for the formulas alone, at once")


class PowerRequest(SizeRequest):
    n: Subjects | None = Field(None, description="By default, the sum of the cohorts")
    power: Chance | None = Field(None, description="With no effect, to find the smallest one")


class AdviceRequest(PowerRequest):
    design: Design
    power: Chance | None = Field(None, description="To advise on the size that has this power")


class SimulationRequest(Scenario):
    effect: OneOrMoreEffects = None  # type: ignore[assignment]
    design: Design
    pilot: PilotIn = None


class SimulationView(JobView):
    number: int
    name: str = Field(description="Of the design")
    requested_at: datetime
    result: Forecast | None = Field(None, description="Once done. A list leaves it out")


class Answer(CheckedSizing):
    pilot: PilotEstimate | None = None
    protocol: str | None = Field(None, description="A methods paragraph, if there is a design")


class JobTimes(BaseModel):
    """Seconds of computing on one core. The database and the queue add their own."""

    allocation: float = Field(description="Of all cohorts together")
    reference: float = Field(description="Of the reference set, at close. Workers share it")
    analysis: float | None = Field(description="Of the primary outcome")
    measured: bool = Field(description="False if the design is too large to try quickly")


class Advice(BaseModel):
    subjects: int
    pilot: PilotEstimate | None
    sizing: Sizing | None = Field(description="If there is an effect")
    options: list[Option] = Field(description="The plan comes first. `rank` orders them")
    trials: int | None = Field(None, description="Simulated for each option, if they are ranked")
    recommendation: str | None = Field(None, description="Which option to take, in words")
    times: JobTimes | None = Field(description="Null if the service would refuse such a design")
    protocol: str
    warnings: list[str]
