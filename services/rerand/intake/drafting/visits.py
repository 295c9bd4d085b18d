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
    by_id: dict[str, list[Line]] = {}
    by_site_and_id: dict[tuple[str, str], list[Line]] = {}
    for line in lines:
        cells = line[1]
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
        rows_by_id.append((label, [number for number, _ in subject_lines]))
    warnings = [describe_repeats(id_name, rows_by_id)]
    subjects = list(by_id.values())
    if len(by_site_and_id) > (1 + _MANY_REPEATED) * len(by_id):
        subjects = list(by_site_and_id.values())
        warnings.append("The same ids are used at several sites. Each subject needs their own")
    repeated = [own for own in subjects if len(own) > 1]
    if len(repeated) <= _MANY_REPEATED * len(subjects):
        return Visits(lines, set(), warnings)

    changing = set()
    for place in range(len(lines[0][1])):
        changes = sum(_changes(own, place) for own in repeated)
        if changes > _FEW_CHANGED * len(repeated):
            changing.add(place)
    return Visits([own[0] for own in subjects], changing, warnings)


def _changes(lines: list[Line], place: int) -> bool:
    texts = {shown(cells[place]) for _, cells in lines}
    return len({spelling(text) for text in texts if not is_missing(text)}) > 1
