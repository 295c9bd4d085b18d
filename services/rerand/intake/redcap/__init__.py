"""What REDCap adds to an export: events, repeating instruments, checkboxes and access groups."""

from rerand.intake.redcap.names import (
    ACCESS_GROUP,
    EVENT,
    INSTRUMENT,
    as_exported,
    checkboxes,
    place_of,
    visit,
)
from rerand.intake.redcap.record import Record

__all__ = [
    "ACCESS_GROUP",
    "EVENT",
    "INSTRUMENT",
    "Record",
    "as_exported",
    "checkboxes",
    "place_of",
    "visit",
]
