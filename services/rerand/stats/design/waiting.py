"""When a waiting list becomes a cohort."""

from datetime import UTC, datetime, timedelta
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError
from pydantic import Field, StrictBool, model_validator

from rerand import limits
from rerand.stats.design.base import Count, Section
from rerand.text import Label

Cause = Literal["size", "wait", "schedule", "early", "urgent"]
"""Of a cut. The design makes the first three, and a member asks for the others."""


class WaitingList(Section):
    """The list is cut as soon as any of its conditions holds."""

    cohort_size: Annotated[Count, Field(le=limits.COHORT_SUBJECTS)] | None = None
    max_wait_hours: Annotated[float, Field(strict=True, gt=0, le=24 * 366)] | None = None
    schedule: Label | None = Field(None, description='Five cron fields, such as "0 9 * * MON"')
    timezone: Label = Field("UTC", description="Of the schedule")
    urgent: StrictBool = Field(False, description="A subject who cannot wait is allocated alone")

    def most(self, largest: int) -> int:
        """How many one cut takes, given the design's largest cohort."""
        return min(self.cohort_size or largest, largest)

    def due(self, since: datetime, count: int, largest: int) -> tuple[datetime, Cause] | None:
        """When and why the list is cut, if nobody else comes and the first has waited `since`."""
        if count >= self.most(largest):
            return since, "size"
        times: list[tuple[datetime, Cause]] = []
        if self.max_wait_hours:
            times.append((since + timedelta(hours=self.max_wait_hours), "wait"))
        if scheduled := self.scheduled_after(since):
            times.append((scheduled, "schedule"))
        return min(times, default=None)

    def scheduled_after(self, moment: datetime) -> datetime | None:
        if self.schedule is None:
            return None
        times = CronSim(self.schedule, moment.astimezone(ZoneInfo(self.timezone)))
        return next(times).astimezone(UTC)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.cohort_size or self.max_wait_hours or self.schedule):
            raise ValueError("Say when the list is cut: cohort_size, max_wait_hours or schedule")
        try:
            ZoneInfo(self.timezone)
        except (LookupError, ValueError, OSError):
            raise ValueError("timezone must be a name such as Europe/London") from None
        try:
            self.scheduled_after(datetime(2000, 1, 1, tzinfo=UTC))
        except (CronSimError, StopIteration):
            raise ValueError('schedule must be five cron fields, such as "0 9 * * MON"') from None
        return self
