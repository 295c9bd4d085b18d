"""A sample that has several rows for a subject."""

from dataclasses import dataclass

from rerand.intake.drafting.ids import describe_repeats, id_text
from rerand.intake.files.cells import Line, shown
from rerand.stats.values.spellings import is_missing, spelling

_MANY_REPEATED = 0.1
"""The share of subjects with several rows, above which the rows are visits and not mistakes."""
_FEW_CHANGED = 0.05
"""The share of those for whom a value may change by mistake."""


@dataclass(frozen=True)
class Visits:
    first_lines: list[Line]
    changing: set[int]
    """The places of the columns whose values differ between a subject's rows."""
    warnings: list[str]


def group_visits(lines: list[Line], id_name: str, id_place: int, site_place: int | None) -> Visits:
    """Keeps each subject's first row, if the repeated ids are visits and not a few mistakes."""
    by_id: dict[str, list[Line]] = {}
    by_site_and_id: dict[tuple[str, str], list[Line]] = {}
    for line in lines:
        _, cells = line
        label = id_text(cells[id_place])
        if not label:
            return Visits(lines, set(), [f"The id column {id_name} is empty"])
        site = "" if site_place is None else shown(cells[site_place])
        by_id.setdefault(label, []).append(line)
        by_site_and_id.setdefault((site, label), []).append(line)
    if len(by_id) == len(lines):
        return Visits(lines, set(), [])

    rows_by_id = []
    for label, subject_lines in by_id.items():
        row_numbers = [number for number, _ in subject_lines]
        rows_by_id.append((label, row_numbers))
    warnings = [describe_repeats(id_name, rows_by_id)]
    subjects = list(by_id.values())
    if len(by_site_and_id) > (1 + _MANY_REPEATED) * len(by_id):
        subjects = list(by_site_and_id.values())
        warnings.append("The same ids are used at several sites. Each subject needs their own")
    repeated = [subject_lines for subject_lines in subjects if len(subject_lines) > 1]
    if len(repeated) <= _MANY_REPEATED * len(subjects):
        return Visits(lines, set(), warnings)

    first_lines = [subject_lines[0] for subject_lines in subjects]
    _, first_cells = lines[0]
    return Visits(first_lines, _changing_places(repeated, len(first_cells)), warnings)


def _changing_places(subjects: list[list[Line]], width: int) -> set[int]:
    changing = set()
    for place in range(width):
        changes = sum(_changes(subject_lines, place) for subject_lines in subjects)
        if changes > _FEW_CHANGED * len(subjects):
            changing.add(place)
    return changing


def _changes(lines: list[Line], place: int) -> bool:
    texts = {shown(cells[place]) for _, cells in lines}
    values = {spelling(text) for text in texts if not is_missing(text)}
    return len(values) > 1
