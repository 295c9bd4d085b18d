"""Finding the column of events, which whoever saved the export may have renamed."""

import re

from rerand.intake.layout import TableLayout
from rerand.intake.options import Upload
from rerand.intake.redcap.blanks import cell_at, name_in
from rerand.intake.redcap.visits import Timing, names_an_arm, timing
from rerand.intake.tables.headers import TableHeader
from rerand.intake.tables.redcap_names import EVENT, letters, place_of

# SAS transport files cut a name to eight characters.
_LIKELY_NAME = re.compile(
    r"(redcap|study|unique|a)?(event|visit[ea]?|besuch|zeitpunkt|timepoint)(name|label)?(factor)?"
    r"|redcape|time"
)
_HAS_OTHER_USES = ("event", "eventname", "eventlabel", "aevent", "time")
_COLUMNS_TRIED = 4
"""Each takes a pass over the file."""


def find_event_column(header: TableHeader, layout: TableLayout, upload: Upload) -> int | None:
    """Under a name that is not REDCap's, the cells must show that they are events."""
    place = place_of(header.names, EVENT)
    if place is not None:
        return place
    taken = header.taken_places
    likely = {}
    for place, name in enumerate(map(letters, header.names)):
        if place not in taken and _LIKELY_NAME.fullmatch(name):
            likely[place] = name
    for place, name in list(likely.items())[:_COLUMNS_TRIED]:
        events = {name_in(cell_at(header.sheet, cells, place)) for _, cells in header.body()}
        if any(map(names_an_arm, events)):
            return place
        if layout.group == "outcomes" and any(_is_baseline(event, name) for event in events):
            return place
    # The event option itself says that the file has a column of events.
    candidates = [place for place, name in likely.items() if name != "time"]
    if upload.event and len(candidates) == 1:
        return candidates[0]
    return None


def _is_baseline(event: str, column: str) -> bool:
    # "Admission" may be an adverse event, and 0 a time, so there only the word itself counts.
    if column in _HAS_OTHER_USES and "baseline" not in letters(event):
        return False
    has_words = any(map(str.isalpha, event))
    return has_words and timing(event) is Timing.BASELINE
