from datetime import datetime

from pydantic import BaseModel, Field

from rerand.stats.design import Alternative, Section, Statistic
from rerand.text import Label
from rerand.trials.models import State
from rerand.views import JobView, Omitted


class ReferenceSummary(BaseModel):
    mean_distance: float = Field(description="The mean final M over the runs")
    fallback_rate: float = Field(description="The share of cohorts that reached their cap")
    lowest_chance: float = Field(description="The least share of runs with a subject in arm one")
    highest_chance: float
    chance_spread: float = Field(description="RMS distance of those chances from the arm's share")


class ReferenceView(JobView):
    state: State
    replicates: int
    digest: Omitted[str] = Field(None, description="SHA-256 of the runs, as in the audit log")
    summary: Omitted[ReferenceSummary] = None
    warnings: list[str] = Field(default_factory=list)


class AnalysisRequest(Section):
    unsupported = {"statistic": ("adjusted", "rank", "log-rank")}  # noqa: RUF012

    outcome: Label | None = Field(None, description="By default, the primary outcome")
    statistic: Statistic | None = Field(None, description="By default, as the design says")
    alternative: Alternative | None = Field(None, description="By default, as the design says")


class ArmSummary(BaseModel):
    name: str
    subjects: int
    missing: int
    mean: float


class AnalysisView(JobView):
    number: int
    outcome: str
    statistic: Statistic
    alternative: Alternative
    requested_by: str
    requested_at: datetime
    estimate: float | None = Field(None, description="The first arm's mean less the second's")
    observed_statistic: float | None = Field(None, description="Null if infinite")
    p_value: float | None = None
    replicates: int | None = None
    missing: int | None = Field(None, description="Subjects left out for lack of an outcome")
    arms: list[ArmSummary] = Field(default_factory=list)
