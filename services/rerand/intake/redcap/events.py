"""Which events to read: those that were named, or those that the file leaves no doubt about."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from rerand.faults import Fault, InputError
from rerand.intake.files.cells import is_blank
from rerand.intake.layout import TableLayout
from rerand.intake.redcap.visits import Timing, stem, timing, visit
from rerand.intake.tables.record import InputRecord
from rerand.stats.values.access_groups import NAME_LENGTH
from rerand.stats.values.spellings import plain

_LISTED = 30


@dataclass
class EventChoice:
    events: list[str]
    warnings: list[Fault] = field(default_factory=list)


class VisitSchedule:
    """The visits of a file, and which of the design's columns have values at each."""

    def __init__(self, records: list[InputRecord], layout: TableLayout) -> None:
        events = dict.fromkeys(record.event for record in records)
        self.visit_of = {event: visit(event) for event in events}
        self.timings = {visit(event): timing(event) for event in events}
        self.order = list(self.timings)
        self.visits_with_values: dict[str, set[str]] = {}
        """By column, the visits at which somebody entered a value."""
        self._unticked: dict[str, set[str]] = {}
        self._visits_by_stem: dict[str, set[str]] = {}
        for event, own in self.visit_of.items():
            self._visits_by_stem.setdefault(stem(event), set()).add(own)
        names = [name for name in layout.named("value", "confirmation") if name != layout.site]
        for record in records:
            for name in names:
                if not is_blank(record.cells.get(name)):
                    found = self.visits_with_values if record.holds(name) else self._unticked
                    found.setdefault(name, set()).add(self.visit_of[record.event])

    @property
    def used(self) -> set[str]:
        return set[str]().union(*self.visits_with_values.values())

    def never_ticked(self) -> dict[str, set[str]]:
        """Boxes that nobody ticked, with their visits. Some of those may not have shown them."""
        return {
            name: own for name, own in self._unticked.items() if name not in self.visits_with_values
        }

    def events_of(self, visits: Iterable[str]) -> list[str]:
        wanted = set(visits)
        return [event for event, own in self.visit_of.items() if own in wanted]

    def is_shared(self, name: str) -> bool:
        """Whether REDCap cut the names of several visits to this one."""
        return len(self._visits_by_stem.get(name, ())) > 1

    def listed(self, visits: Iterable[str]) -> str:
        """As the event option takes them."""
        names = dict.fromkeys(
            event if self.is_shared(stem(event)) else stem(event)
            for event in self.events_of(visits)
        )
        return ", ".join(repr(name[:80]) for name in list(names)[:_LISTED])


def choose_events(
    records: list[InputRecord], layout: TableLayout, asked: str | None
) -> EventChoice:
    schedule = VisitSchedule(records, layout)
    if asked:
        choice = EventChoice(_named(schedule, asked))
    elif layout.group == "outcomes":
        choice = _for_outcomes(schedule)
    else:
        choice = _for_cohort(schedule)
    if layout.group == "outcomes":
        choice.warnings += _mixed_outcomes(schedule, choice.events, bool(asked))
    return choice


def _named(schedule: VisitSchedule, asked: str) -> list[str]:
    """Return the events that the event option names."""
    known = set()
    for event in schedule.visit_of:
        known |= {plain(event), stem(event)}
    names = {plain(name) for name in asked.split(",")}
    if plain(asked) in known:  # The label of one event may hold a comma.
        names = {plain(asked)}
    everything = schedule.listed(schedule.order)
    if any(map(schedule.is_shared, names)):
        raise InputError(
            "The event option fits several visits, whose names REDCap has cut short. Give a name "
            f"in full. The file has {everything}"
        )
    if not names <= known:
        raise InputError(f"The event option names no event of the file, which has {everything}")
    return [event for event in schedule.visit_of if names & {plain(event), stem(event)}]


def _for_cohort(schedule: VisitSchedule) -> EventChoice:
    """Choose the visits that hold the covariates. Where several hold one, choose the baseline."""
    for name, visits in schedule.never_ticked().items():
        if len(visits) == 1:
            schedule.visits_with_values[name] = visits
    used = schedule.used
    first = schedule.order[0]
    if not used:
        chosen = {first}
    elif all(len(own) == 1 for own in schedule.visits_with_values.values()):
        chosen = used
    else:
        complete = set.intersection(*schedule.visits_with_values.values())
        baseline = {
            name
            for name in used
            if "baseline" in name and schedule.timings[name] is not Timing.FOLLOW_UP
        }
        if len(baseline) == 1 and baseline <= complete:
            chosen = baseline
        elif not baseline and complete == {first}:
            chosen = complete
        else:
            raise _several_visits_error(schedule, used)
    choice = EventChoice(schedule.events_of(chosen))
    later = [name for name in chosen if schedule.timings[name] is Timing.FOLLOW_UP]
    if later:
        doubt = (
            f"Values were read from {schedule.listed(later)}, which is named like a follow-up. "
            "Check that they were known before randomization"
        )
        choice.warnings.append(Fault(doubt))
    return choice


def _for_outcomes(schedule: VisitSchedule) -> EventChoice:
    """Choose the visits that hold the outcomes. Refuse any that may be a baseline."""
    entered = schedule.used
    for name, visits in schedule.never_ticked().items():
        later = {own for own in visits if schedule.timings[own] is not Timing.BASELINE}
        schedule.visits_with_values[name] = (visits & entered) or later or visits
    used = schedule.used
    if not used:  # nothing is stored, whichever is read
        return EventChoice(schedule.events_of(schedule.order[-1:]))
    if any(len(own) > 1 for own in schedule.visits_with_values.values()):
        raise _several_visits_error(schedule, used)
    if early := _may_be_baseline(schedule, used):
        raise InputError(
            f"An outcome has values only at {schedule.listed(early)}, so they may be baseline "
            "values. Export the event at which it is measured. If it is this one, name it with "
            "the event option"
        )
    choice = EventChoice(schedule.events_of(used))
    unclear = [name for name in used if name and not _is_surely_later(schedule, name)]
    if unclear:
        doubt = (
            f"Outcomes were read from {schedule.listed(unclear)}. Check that it follows "
            "randomization. Naming it with the event option ends this warning"
        )
        choice.warnings.append(Fault(doubt))
    return choice


def _is_surely_later(schedule: VisitSchedule, name: str) -> bool:
    """REDCap exports Week -2 as week_2, so only its place above the baseline gives it away."""
    following = schedule.order[schedule.order.index(name) + 1 :]
    has_baseline_below = any(schedule.timings[other] is Timing.BASELINE for other in following)
    return schedule.timings[name] is Timing.FOLLOW_UP and not has_baseline_below


def _may_be_baseline(schedule: VisitSchedule, visits: set[str]) -> list[str]:
    """A visit's name or its place among the others must show that it is not."""
    timings = [schedule.timings[name] for name in schedule.order]
    baselines = [place for place, own in enumerate(timings) if own is Timing.BASELINE]
    last_baseline = max(baselines, default=0)
    doubtful = []
    for place, name in enumerate(schedule.order):
        if len(timings) == 1:  # without a name, the column of events is merely empty
            is_later = timings[place] in (Timing.FOLLOW_UP, Timing.LIKELY_LATER) or not name
        elif timings[place] is Timing.FOLLOW_UP:
            is_later = place > 0 or bool(baselines)
        else:
            is_later = place > last_baseline
        if name in visits and not is_later:
            doubtful.append(name)
    return doubtful


def _mixed_outcomes(schedule: VisitSchedule, events: list[str], were_named: bool) -> list[Fault]:
    """Warn of an outcome that is read from several visits, and refuse it if one is a baseline."""
    chosen = {schedule.visit_of[event] for event in events}
    warnings = []
    for name, visits in schedule.visits_with_values.items():
        read = visits & chosen
        if len(read) < 2:
            continue
        if any(schedule.timings[own] is Timing.BASELINE for own in read):
            raise InputError(
                f"The outcome {name} has values at {schedule.listed(read)}, so a baseline value "
                "could pass for it. Leave the baseline out of the event option"
            )
        doubt = f"The values come from several visits: {schedule.listed(read)}"
        warnings.append(Fault(doubt, column=name))
    cut_short = [
        event
        for event in events
        if "_arm_" in event and len(stem(event)) in (NAME_LENGTH - 1, NAME_LENGTH)
    ]
    if not were_named and len(cut_short) > len({visit(event) for event in cut_short}):
        listed = ", ".join(repr(event[:80]) for event in cut_short[:_LISTED])
        doubt = f"REDCap may have cut these names short. Check that they are one visit: {listed}"
        warnings.append(Fault(doubt))
    return warnings


def _several_visits_error(schedule: VisitSchedule, used: set[str]) -> InputError:
    return InputError(
        f"The design's columns have values at {schedule.listed(used)}. Name the one to read with "
        "the event option, or several with commas between"
    )
