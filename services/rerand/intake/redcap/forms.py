"""Whether a form was filled in. REDCap exports its boxes as 0 even if nobody ever opened it."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

from rerand.intake.files.cells import Cell, Labelled, shown
from rerand.intake.redcap.blanks import was_empty
from rerand.intake.tables.headers import TableHeader
from rerand.intake.tables.redcap_names import box_of, is_form_status
from rerand.stats.values.spellings import spelling, yes_or_no

_INCOMPLETE = ("0", "incomplete")
_SAVED = ("1", "unverified", "2", "complete")


class FormProgress(Enum):
    EMPTY = auto()
    INCOMPLETE = auto()
    """It holds something, but is not marked as complete or unverified."""
    SAVED = auto()
    UNKNOWN = auto()
    """The file does not give its status."""


@dataclass(frozen=True)
class RedcapForm:
    status: int
    """The place of its last column, which says whether it is complete."""
    fields: tuple[tuple[int, bool], ...]
    """The place of each of the others, and whether it is a box."""

    def progress(self, cells: Sequence[Cell]) -> FormProgress:
        status = cells[self.status] if self.status < len(cells) else None
        word = spelling(shown(status))
        if isinstance(status, Labelled) and word not in (*_SAVED, *_INCOMPLETE):
            word = spelling(status.code)
        if word in _SAVED:
            return FormProgress.SAVED
        if word not in _INCOMPLETE and not was_empty(status):
            return FormProgress.UNKNOWN  # a question whose name happens to end in "complete"
        if not self._holds_anything(cells):
            return FormProgress.EMPTY
        if was_empty(status):
            return FormProgress.UNKNOWN
        return FormProgress.INCOMPLETE

    def _holds_anything(self, cells: Sequence[Cell]) -> bool:
        for place, is_box in self.fields:
            if place >= len(cells):
                break
            cell = cells[place]
            says_nothing = was_empty(cell) or (is_box and is_unticked(cell))
            if not says_nothing:
                return True
        return False


class RedcapForms:
    """A form's columns run from the status of the form before it to its own."""

    def __init__(self, header: TableHeader, own_places: set[int]) -> None:
        """`own_places` are those of the id and of REDCap's own columns, which are in no form."""
        titles = header.sheet.titles
        self._names = header.names
        self._own_places = own_places
        self._statuses = [
            place
            for place, name in enumerate(header.names)
            if is_form_status(name) or titles.get(name) == "Complete?"
        ]
        self._forms: dict[int, RedcapForm] = {}

    def containing(self, place: int) -> RedcapForm | None:
        """The form of the column at this place, or None if no status follows it."""
        index = bisect_right(self._statuses, place)
        if index == len(self._statuses):
            return None
        if index not in self._forms:
            if index == 0:
                start = self._start_of_first_form(place)
            else:
                start = self._statuses[index - 1] + 1
            self._forms[index] = self._form_between(start, self._statuses[index])
        return self._forms[index]

    def _form_between(self, start: int, status: int) -> RedcapForm:
        fields = []
        for place in range(start, status):
            if place not in self._own_places:
                is_box = box_of(self._names[place]) is not None
                fields.append((place, is_box))
        return RedcapForm(status, tuple(fields))

    def _start_of_first_form(self, place: int) -> int:
        """The first form starts with the id. What comes before it is row names."""
        first = min(self._own_places, default=0)
        return first if first < place else 0


def is_unticked(cell: Cell) -> bool:
    answer = yes_or_no(shown(cell))
    if answer is None and isinstance(cell, Labelled):
        return cell.code == 0
    return answer is False
