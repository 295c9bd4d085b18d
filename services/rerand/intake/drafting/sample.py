"""A draft from sample data: what each column seems to hold."""

import re
from collections import Counter
from typing import Any

import numpy as np

from rerand.faults import InputError
from rerand.intake import numbers, redcap
from rerand.intake.cells import Cell, Labelled, Unusable, is_blank, shown
from rerand.intake.drafting.table import Table, is_number
from rerand.intake.drafting.writing import Candidate, Draft
from rerand.intake.options import Upload
from rerand.intake.plausibility import better_transform
from rerand.stats.spellings import NUMBER, is_missing, plain, spelling, yes_or_no


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])({pattern})(?![a-z])")


PERSONAL = _words(
    "(first|last|sur|fore|full|inv)?nam(e)?|initials|dob|birth.?(date|day)|date.of.birth|brthdtc"
    "|e.?mail|(tele)?phone|address|street|zip|postcode|mrn|ssn|nhs"
)
LATER = _words(
    r"(act)?arms?(cd)?|trt\w*|treat(ment)?|rx|group|rand\w*|outcome|died|death|dead|status"
    "|cens|cnsr|event|time|days|fu|follow.?up|end|complete"
)
_IDS = [
    _words("usubjid|barcode|(record|study|subject|patient|participant|pat|case).?(id|no|number)"),
    _words("id|subjid|pid(num)?|subject|patient|participant|record"),
]
_SITE = _words("site(id)?|cent(er|re)|hospital|clinic|institute|access.group")
_NO_SITE = _words("tumou?r|lesion|biopsy|infection|injection|primary|days?|stay|time|visits?")
_BOOKKEEPING = re.compile(r"rownames|obs|archived|redcap_.*|event name|repeat inst.*|.*_complete")
_DATE = re.compile(r"[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4}|[0-9]{1,2}:[0-9]{2}")
_CODE = re.compile(r"-9[5-9]|-?999+")
_LEVELS, _SITES = 12, 100
_TELLING = 30
"""In fewer rows, two columns may agree by chance."""


def draft(table: Table, upload: Upload) -> Draft:
    rows = _subjects(table, upload)
    uses = Counter(map(plain, table.names))
    columns = {
        name: [row[place] for row in rows]
        for place, name in enumerate(table.names)
        if name and uses[plain(name)] == 1
    }
    label = _id_column(columns)
    found = Draft(f"a sample of {len(rows):,} rows", {"id_column": label}, size=len(rows))
    groupings: dict[tuple[int, ...], str] = {}
    for name, cells in columns.items():
        if name == label:
            continue
        if not found.site and _is_site(name, cells):
            found.site = name
        if (
            _BOOKKEEPING.fullmatch(plain(name))
            or _IDS[0].search(plain(name))
            or plain(name) in ("id", "subjid")
        ):
            found.leave_out(name, "as bookkeeping")
        elif PERSONAL.search(plain(name)):
            found.leave_out(name, "since they may identify a person")
        elif isinstance(candidate := _candidate(name, cells, upload, name == found.site), str):
            found.leave_out(name, candidate)
        else:
            candidate.note = ". ".join(filter(None, (table.sheet.titles.get(name), candidate.note)))
            if LATER.search(plain(name)):
                candidate.doubt = "May not be known before allocation"
            elif redcap.checkboxes([name]):
                candidate.doubt = "A checkbox"
            elif "levels" in candidate.keys and len(cells) >= _TELLING and not candidate.doubt:
                twin = groupings.setdefault(_grouping(cells), name)
                candidate.doubt = "" if twin == name else f"The same groups as {twin}"
            found.candidates.append(candidate)
    return found


def _subjects(table: Table, upload: Upload) -> list[list[Cell]]:
    """Without extra header rows, repeating instruments and later events."""
    rows = table.rows
    numeric = next((n for n, row in enumerate(rows[:5]) if any(map(is_number, row))), 0)
    rows = rows[numeric:]
    if (place := redcap.place_of(table.names, redcap.INSTRUMENT)) is not None:
        rows = [row for row in rows if is_blank(row[place])]
    if rows and (place := redcap.place_of(table.names, redcap.EVENT)) is not None:
        wanted = redcap.visit(upload.event or shown(rows[0][place]))
        rows = [row for row in rows if redcap.visit(shown(row[place])) == wanted]
    if not rows:
        raise InputError("The file has no rows to draft from")
    return rows


def _id_column(columns: dict[str, list[Cell]]) -> str:
    """A sample may hold a duplicate or two."""
    distinct = [
        name
        for name, cells in columns.items()
        if len({shown(cell) for cell in cells} - {""}) >= 0.9 * len(cells)
        and not PERSONAL.search(plain(name))
    ]
    named = (name for pattern in _IDS for name in distinct if pattern.search(plain(name)))
    if (label := next(named, None) or next(iter(distinct), None)) is None:
        raise InputError("No column of the file has a different id in each row. Add one")
    return label


def _is_site(name: str, cells: list[Cell]) -> bool:
    known = sum(not is_missing(shown(cell)) for cell in cells)
    return (
        bool(_SITE.search(plain(name)))
        and not _NO_SITE.search(plain(name))
        and known > 0.9 * len(cells)
    )


def _grouping(cells: list[Cell]) -> tuple[int, ...]:
    """Equal for two columns that differ only in how they name their groups."""
    seen: dict[str, int] = {}
    return tuple(seen.setdefault(spelling(shown(cell)), len(seen)) for cell in cells)


def _candidate(name: str, cells: list[Cell], upload: Upload, is_site: bool) -> Candidate | str:
    """Or why the column is left out."""
    codes = sorted({code for cell in cells if _CODE.fullmatch(code := spelling(shown(cell)))})
    present = [cell for cell in cells if not is_missing(shown(cell), codes)]
    if any(isinstance(cell, Unusable) or _DATE.match(shown(cell)) for cell in present):
        return "as free text or dates"
    spellings: dict[str, Counter[str]] = {}
    for cell in present:
        spellings.setdefault(spelling(shown(cell)), Counter())[" ".join(shown(cell).split())] += 1
    values = _numbers(present, upload)
    if len(spellings) < 2 and (values is None or not present or len(cells) >= 10):
        return "since the sample has fewer than two values"
    keys: dict[str, Any] = {"name": name, "type": "categorical"}
    candidate = Candidate(keys)
    is_yes_no = {yes_or_no(key) for key in spellings} == {True, False}
    is_site = is_site and 2 <= len(spellings) <= _SITES
    few = is_site or 2 <= len(spellings) <= min(5, len(present) // 5)
    if values is not None and not is_yes_no and not (few and not np.any(values % 1)):
        keys["type"] = "continuous"
        if len(values) < len(present):
            candidate.note = f"{len(present) - len(values):,} of its cells are not numbers"
        elif transform := better_transform(values):
            candidate.note = f'Skewed: consider transform = "{transform}"'
    elif is_yes_no and len(spellings) > 2:
        keys["levels"] = ["no", "yes"]
    elif is_site or len(spellings) <= min(_LEVELS, max(2, len(present) // 2)):
        levels = [own.most_common(1)[0][0] for own in spellings.values()]
        keys["levels"] = sorted(
            levels, key=lambda level: (is_number(level) and len(level), plain(level))
        )
    else:
        return "as free text or dates"
    if codes:
        keys["missing_codes"] = codes
    if len(present) < len(cells):
        keys["missing"] = "mean"
        gaps = f"Missing for {len(cells) - len(present):,} of {len(cells):,}"
        if len(present) < 0.8 * len(cells):
            candidate.doubt = gaps
        else:
            candidate.note = ". ".join(filter(None, (gaps, candidate.note)))
    return candidate


def _numbers(cells: list[Cell], upload: Upload) -> Any:
    """As an array, if most cells are."""
    if any(isinstance(cell, Labelled) for cell in cells):
        return None
    mark = numbers.evidence(cells).mark or upload.decimal or "point"
    texts = [plain(shown(numbers.normalized(cell, mark))) for cell in cells]
    found = [x for text in texts if NUMBER.fullmatch(text) and abs(x := float(text)) < 1e100]
    return np.array(found) if len(found) >= 0.65 * len(cells) else None
