"""When a waiting list becomes a cohort."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError
from pydantic import Field, StrictBool, model_validator

from rerand import limits
from rerand.faults import Fault, InputError
from rerand.stats.design.base import Count, DesignSection
from rerand.text import Label

Cause = Literal["size", "wait", "schedule", "early", "urgent"]
"""Why a list is cut. The design makes the first three, and a member asks for the others."""
_CRON_FIELDS = 5


class WaitingList(DesignSection):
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
        scheduled = self.scheduled_after(since)
        if scheduled:
            times.append((scheduled, "schedule"))
        return min(times, default=None)

    def scheduled_after(self, moment: datetime) -> datetime | None:
        """A time of day that comes twice, as daylight saving ends, counts only the first time."""
        for scheduled in self._times_from(moment):
            if scheduled > moment:
                return scheduled
        return None

    def next_on_the_clock(self, moment: datetime) -> datetime | None:
        """The next time by the clock's face. In the repeated hour, that can be in the past."""
        return next(self._times_from(moment), None)

    def _times_from(self, moment: datetime) -> Iterator[datetime]:
        if self.schedule is None:
            return
        local = moment.astimezone(ZoneInfo(self.timezone))
        for scheduled in CronSim(self.schedule, local):
            yield scheduled.astimezone(UTC)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.cohort_size or self.max_wait_hours or self.schedule):
            raise ValueError("Say when the list is cut: cohort_size, max_wait_hours or schedule")
        try:
            ZoneInfo(self.timezone)
        except (LookupError, ValueError, OSError):
            raise ValueError("timezone must be a name such as Europe/London") from None
        try:
            first = self.scheduled_after(datetime(2000, 1, 1, tzinfo=UTC))
        except CronSimError:
            first = None
        if self.schedule and first is None:
            raise ValueError('schedule must be five cron fields, such as "0 9 * * MON"')
        return self


def require_five_fields(rule: WaitingList | None, before: WaitingList | None = None) -> None:
    """Refuse a new schedule of six fields: programs disagree on which end the sixth is at.

    The model itself takes them, with the seconds first, since stored designs may have them.
    """
    if rule is None or rule.schedule is None:
        return
    if before and before.schedule == rule.schedule:
        return
    if len(rule.schedule.split()) != _CRON_FIELDS:
        cause = (
            "Must be five cron fields, with no seconds or year: minute, hour, day of the month, "
            'month and day of the week, such as "0 9 * * MON"'
        )
        fault = Fault(cause, column="waiting_list.schedule")
        raise InputError("The design's schedule cannot be used", [fault])
