"""Finding the column of events, which whoever saved the export may have renamed."""

import re
from itertools import islice

from rerand.intake.headers import Header
from rerand.intake.layout import Layout
from rerand.intake.options import Upload
from rerand.intake.redcap.blanks import cell_at, name_in
from rerand.intake.redcap.names import EVENT, letters, place_of
from rerand.intake.redcap.visits import Timing, names_an_arm, timing

# SAS transport files cut a name to eight characters.
_LIKELY_NAME = re.compile(r"(redcap|study|a)?(event|visit|timepoint)(name)?|redcape")
_ROWS_SAMPLED = 20


def find_event_column(header: Header, layout: Layout, upload: Upload) -> int | None:
    """Under a name that is not REDCap's, the cells must show that they are events."""
    if (place := place_of(header.names, EVENT)) is not None:
        return place
    taken = {place for places in header.places.values() for place in places}
    likely = [
        place
        for place, name in enumerate(header.names)
        if place not in taken and _LIKELY_NAME.fullmatch(letters(name))
    ]
    if not likely:
        return None
    rows = [cells for _, cells in islice(header.body(), _ROWS_SAMPLED)]
    for place in likely:
        events = {name_in(cell_at(header.sheet, cells, place)) for cells in rows}
        if any(map(names_an_arm, events)):
            return place
        # "Admission" may be an adverse event, so only the word itself counts here.
        baseline = [event for event in events if "baseline" in letters(event)]
        if layout.group == "outcomes" and Timing.BASELINE in map(timing, baseline):
            return place
    return likely[0] if upload.event and len(likely) == 1 else None
