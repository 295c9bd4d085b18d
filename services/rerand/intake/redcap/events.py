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
_LONGEST_NAME = 80
"""Of a name from the file that a message quotes."""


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
        for event, visit_name in self.visit_of.items():
            self._visits_by_stem.setdefault(stem(event), set()).add(visit_name)
        columns = [name for name in layout.named("value", "confirmation") if name != layout.site]
        for record in records:
            self._note_values(record, columns)

    def _note_values(self, record: InputRecord, columns: list[str]) -> None:
        visit_name = self.visit_of[record.event]
        for column in columns:
            if is_blank(record.cells.get(column)):
                continue
            if record.holds(column):
                self.visits_with_values.setdefault(column, set()).add(visit_name)
            else:
                self._unticked.setdefault(column, set()).add(visit_name)

    @property
    def used(self) -> set[str]:
        """The visits at which any of the design's columns has a value."""
        used: set[str] = set()
        for visits in self.visits_with_values.values():
            used |= visits
        return used

    @property
    def has_column_at_several_visits(self) -> bool:
        return any(len(visits) > 1 for visits in self.visits_with_values.values())

    def never_ticked(self) -> dict[str, set[str]]:
        """Boxes that nobody ticked, with their visits. Some of those may not have shown them."""
        return {
            column: visits
            for column, visits in self._unticked.items()
            if column not in self.visits_with_values
        }

    def events_of(self, visits: Iterable[str]) -> list[str]:
        wanted = set(visits)
        return [event for event, visit_name in self.visit_of.items() if visit_name in wanted]

    def is_shared(self, name: str) -> bool:
        """Whether REDCap cut the names of several visits to this one."""
        return len(self._visits_by_stem.get(name, ())) > 1

    def listed(self, visits: Iterable[str]) -> str:
        """The visits' names for a message, as the event option takes them."""
        names = []
        for event in self.events_of(visits):
            if self.is_shared(stem(event)):
                names.append(event)
            else:
                names.append(stem(event))
        distinct_names = list(dict.fromkeys(names))
        return _quoted(distinct_names)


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
        choice.warnings += _mixed_outcomes(schedule, choice.events)
        if not asked:
            choice.warnings += _names_cut_short(choice.events)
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
    for column, visits in schedule.never_ticked().items():
        if len(visits) == 1:
            schedule.visits_with_values[column] = visits
    if schedule.has_column_at_several_visits:
        chosen = {_baseline_visit(schedule)}
    elif schedule.used:
        chosen = schedule.used
    else:
        chosen = {schedule.order[0]}
    choice = EventChoice(schedule.events_of(chosen))
    later = [name for name in chosen if schedule.timings[name] is Timing.FOLLOW_UP]
    if later:
        doubt = (
            f"Values were read from {schedule.listed(later)}, which is named like a follow-up. "
            "Check that they were known before randomization"
        )
        choice.warnings.append(Fault(doubt))
    return choice


def _baseline_visit(schedule: VisitSchedule) -> str:
    """The one visit that is named baseline, or else the first. It must have every column."""
    with_every_column = set.intersection(*schedule.visits_with_values.values())
    named_baseline = set()
    for name in schedule.used:
        if "baseline" in name and schedule.timings[name] is not Timing.FOLLOW_UP:
            named_baseline.add(name)
    if len(named_baseline) == 1 and named_baseline <= with_every_column:
        return named_baseline.pop()
    first = schedule.order[0]
    if not named_baseline and with_every_column == {first}:
        return first
    raise _several_visits_error(schedule, schedule.used)


def _for_outcomes(schedule: VisitSchedule) -> EventChoice:
    """Choose the visits that hold the outcomes. Refuse any that may be a baseline."""
    entered = schedule.used
    for column, visits in schedule.never_ticked().items():
        # The box was most likely shown with the other outcomes, or else after the baseline.
        with_other_outcomes = visits & entered
        later = {name for name in visits if schedule.timings[name] is not Timing.BASELINE}
        schedule.visits_with_values[column] = with_other_outcomes or later or visits
    used = schedule.used
    if not used:  # nothing is stored, whichever is read
        return EventChoice(schedule.events_of(schedule.order[-1:]))
    if schedule.has_column_at_several_visits:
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
    """Those of the visits that neither their name nor their place shows to follow the baseline."""
    timings = [schedule.timings[name] for name in schedule.order]
    baselines = [place for place, when in enumerate(timings) if when is Timing.BASELINE]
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


def _mixed_outcomes(schedule: VisitSchedule, events: list[str]) -> list[Fault]:
    """Warn of an outcome that is read from several visits, and refuse it if one is a baseline."""
    chosen = {schedule.visit_of[event] for event in events}
    warnings = []
    for column, visits in schedule.visits_with_values.items():
        read = visits & chosen
        if len(read) < 2:
            continue
        if any(schedule.timings[name] is Timing.BASELINE for name in read):
            raise InputError(
                f"The outcome {column} has values at {schedule.listed(read)}, so a baseline value "
                "could pass for it. Leave the baseline out of the event option"
            )
        doubt = f"The values come from several visits: {schedule.listed(read)}"
        warnings.append(Fault(doubt, column=column))
    return warnings


def _names_cut_short(events: list[str]) -> list[Fault]:
    """Warn of events that were taken for one visit, though their full names may differ."""
    cut_short = []
    for event in events:
        has_longest_name = len(stem(event)) in (NAME_LENGTH - 1, NAME_LENGTH)
        if "_arm_" in event and has_longest_name:
            cut_short.append(event)
    visits = {visit(event) for event in cut_short}
    if len(visits) == len(cut_short):
        return []
    listed = _quoted(cut_short)
    doubt = f"REDCap may have cut these names short. Check that they are one visit: {listed}"
    return [Fault(doubt)]


def _quoted(names: list[str]) -> str:
    return ", ".join(repr(name[:_LONGEST_NAME]) for name in names[:_LISTED])


def _several_visits_error(schedule: VisitSchedule, used: set[str]) -> InputError:
    return InputError(
        f"The design's columns have values at {schedule.listed(used)}. Name the one to read with "
        "the event option, or several with commas between"
    )
