"""How REDCap names its own columns, checkboxes and events."""

import re
from collections.abc import Sequence

from rerand.stats.spellings import plain

# As a raw export names them, and as one with labels does.
EVENT = ("redcap_event_name", "event name")
INSTRUMENT = ("redcap_repeat_instrument", "repeat instrument")
ACCESS_GROUP = ("redcap_data_access_group", "data access group")

# The last form is Castor's.
BOX = re.compile(r"(.+?)___(.+)|(.+?) ?\(choice=(.+)\)|([^#]+)#(.+)")
_ARM = re.compile(r"_arm_[0-9]+[a-z]?$| \(arm [0-9]+: .*\)$")


def place_of(names: Sequence[str], keys: Sequence[str]) -> int | None:
    return next((place for place, name in enumerate(names) if plain(name) in keys), None)


def as_exported(name: str) -> str:
    """The choice -1 of the field pain is exported as pain____1."""
    return re.sub(r"\W", "_", name)


def checkboxes(names: Sequence[str]) -> dict[str, dict[int, str]]:
    """For each field, the choice that each place holds."""
    fields: dict[str, dict[int, str]] = {}
    for place, name in enumerate(names):
        if ("___" in name or "#" in name or "choice=" in name) and (box := BOX.fullmatch(name)):
            field, choice = filter(None, box.groups())
            fields.setdefault(plain(field), {})[place] = choice
    return fields


def visit(event: str) -> str:
    """Each of REDCap's own arms has its copy of an event."""
    return _ARM.sub("", plain(event))
