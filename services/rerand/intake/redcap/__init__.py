"""What REDCap adds to an export: events, repeating instruments, checkboxes and access groups."""

from rerand.intake.redcap.blanks import instrument_in
from rerand.intake.redcap.names import (
    ACCESS_GROUP,
    EVENT,
    INSTRUMENT,
    as_exported,
    as_renamed_by_r,
    checkboxes,
    place_of,
)
from rerand.intake.redcap.record import Record
from rerand.intake.redcap.visits import visit

__all__ = [
    "ACCESS_GROUP",
    "EVENT",
    "INSTRUMENT",
    "Record",
    "as_exported",
    "as_renamed_by_r",
    "checkboxes",
    "instrument_in",
    "place_of",
    "visit",
]
