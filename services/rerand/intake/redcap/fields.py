"""A checkbox field: its boxes, and which of them a row ticks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from rerand.intake.files.cells import Cell, FileSheet, Labelled, Unusable, shown
from rerand.intake.redcap.blanks import cell_at, was_empty
from rerand.intake.redcap.forms import FormProgress, RedcapForm, is_unticked
from rerand.intake.tables.redcap_names import box_of
from rerand.stats.values.spellings import NUMBER, is_missing, plain, yes_or_no


@dataclass
class CheckboxAnswer:
    """What one row says in the boxes of one field. The keys are places in the row."""

    progress: FormProgress
    ticked: dict[int, Cell] = field(default_factory=dict)
    unclear: dict[int, Cell] = field(default_factory=dict)
    """Neither ticked, nor unticked, nor empty."""
    has_unticked: bool = False


@dataclass
class CheckboxField:
    choices: dict[int, str]
    """By place, in the file's order."""
    form: RedcapForm | None
    holds_labels: bool = False
    """REDCap can export a ticked box as its label. It then leaves the others empty."""

    def answer(self, sheet: FileSheet, cells: Sequence[Cell]) -> CheckboxAnswer:
        progress = self.form.progress(cells) if self.form else FormProgress.UNKNOWN
        answer = CheckboxAnswer(progress)
        for place, cell in self.filled(sheet, cells).items():
            if self._is_ticked(place, cell):
                answer.ticked[place] = cell
            elif is_unticked(cell):
                answer.has_unticked = True
            else:
                answer.unclear[place] = cell
        return answer

    def filled(self, sheet: FileSheet, cells: Sequence[Cell]) -> dict[int, Cell]:
        """By place, the row's boxes that are not empty."""
        found: dict[int, Cell] = {}
        for place in self.choices:
            if place >= len(cells):
                break
            cell = cell_at(sheet, cells, place)
            if not was_empty(cell):
                found[place] = cell
        return found

    def _is_ticked(self, place: int, cell: Cell) -> bool:
        if self.holds_labels:
            return _is_label(cell)
        if isinstance(cell, Unusable) or is_unticked(cell):
            return False
        return yes_or_no(shown(cell)) or plain(shown(cell)) == plain(self.choices[place])


class _Contents:
    """What the boxes of one field hold over a whole file."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._labels: dict[int, str] = {}
        self._has_gaps = False
        self._has_gap_beside_label = False
        self.may_be_labels = True

    def add(self, filled: dict[int, Cell]) -> None:
        if any(box_of(shown(cell)) for cell in filled.values()):
            return  # a second header row
        if len(filled) < self._size:
            self._has_gaps = True
            self._has_gap_beside_label |= bool(filled)
        for place, cell in filled.items():
            text = plain(shown(cell))
            if not _is_label(cell):
                self.may_be_labels = False
                continue
            first_text = self._labels.setdefault(place, text)
            if text != first_text:
                self.may_be_labels = False

    def are_labels(self) -> bool:
        """Each box has one text of its checkbox, and is otherwise empty."""
        texts = list(self._labels.values())
        boxes_share_a_text = len(set(texts)) < len(texts)
        if not self.may_be_labels or not self._has_gaps or boxes_share_a_text:
            return False
        if any(yes_or_no(text) is None and not is_missing(text) for text in texts):
            return True
        # A choice may be labelled Yes or No, but so may the states of a box.
        return self._has_gap_beside_label


def find_labels(
    fields: Sequence[CheckboxField], sheet: FileSheet, rows: Iterable[Sequence[Cell]]
) -> None:
    """Sets `holds_labels`. One row with 0 or 1 in a field settles it, so this seldom reads far."""
    undecided = [(checkbox, _Contents(len(checkbox.choices))) for checkbox in fields]
    for cells in rows:
        undecided = [
            (checkbox, contents) for checkbox, contents in undecided if contents.may_be_labels
        ]
        if not undecided:
            break
        for checkbox, contents in undecided:
            contents.add(checkbox.filled(sheet, cells))
    for checkbox, contents in undecided:
        checkbox.holds_labels = contents.are_labels()


def _is_label(cell: Cell) -> bool:
    """Whether the cell could be the label of a choice, and not just the state of a box."""
    if not isinstance(cell, str | Labelled):
        return False
    if isinstance(cell, Labelled) and cell.code == 0:
        return False
    text = plain(shown(cell))
    return not NUMBER.fullmatch(text) and text not in ("checked", "unchecked", "true", "false")
