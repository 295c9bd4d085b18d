"""How REDCap names its own columns and its checkboxes, and what other programs make of that."""

import re
from collections.abc import Sequence

from rerand.stats.values.spellings import plain

# As a raw export names them, and as one with labels does.
EVENT = ("redcap_event_name", "event name")
INSTRUMENT = ("redcap_repeat_instrument", "repeat instrument")
INSTANCE = ("redcap_repeat_instance", "repeat instance")
ACCESS_GROUP = ("redcap_data_access_group", "data access group")

BOX = re.compile(
    r"(.+?)___(.+)"  # a raw export
    r"|(.+?) ?\(choice=(.+)\)"  # one with labels
    r"|(.+?)\.\.choice\.(.+)\."  # the same, as R renames it
    r"|([^#]+)#(.+)"  # Castor
)
# Each form ends in its status. Programs number the repeats of the label "Complete?", and Stata
# cuts a name to 32 characters.
_FORM_STATUS = re.compile(
    r".+_complete|complete[\W_]*[0-9]*|(?=.{32}$).+_co(m|mp|mpl|mple|mplet)?", re.DOTALL
)
_OTHER_LABELS = {"recordid", "repeatinstrument", "repeatinstance", "dataaccessgroup", "complete"}


def letters(name: str) -> str:
    """Keep only letters and digits, since R writes Event.Name and SPSS writes EventName."""
    return re.sub(r"[\W_]", "", plain(name))


def place_of(names: Sequence[str], keys: Sequence[str]) -> int | None:
    """Where one of REDCap's own columns is, even if another program has renamed it."""
    for place, name in enumerate(names):
        if plain(name) in keys:
            return place
    spelled = [letters(name) for name in names]
    wanted = set(map(letters, keys))
    if _OTHER_LABELS.isdisjoint(spelled):
        wanted.discard("eventname")  # by itself, it may as well name an adverse event
    return next((place for place, name in enumerate(spelled) if name in wanted), None)


def is_form_status(name: str) -> bool:
    return _FORM_STATUS.fullmatch(plain(name)) is not None


def as_exported(name: str) -> str:
    """The choice -1 of the field pain is exported as pain____1."""
    return re.sub(r"\W", "_", name)


def as_renamed_by_r(name: str) -> str:
    """R reads the header Weight (kg) as Weight..kg., and Record ID as Record.ID.

    Signs are left as they are, since R gives CD4+ and CD4- the same name.
    """
    return re.sub(r"[ ()\[\]?=,:/']|_(?=[^\W\d_])", ".", name)


def box_of(name: str) -> tuple[str, str] | None:
    """The field and the choice, if the column is named like one box of a checkbox field."""
    has_mark = "___" in name or "#" in name or "choice" in name
    # REDCap's script for R adds a labelled copy of each box.
    if not has_mark or name.endswith(".factor") or not (box := BOX.fullmatch(name)):
        return None
    field, choice = filter(None, box.groups())
    return plain(field), choice


def checkboxes(names: Sequence[str]) -> dict[str, dict[int, str]]:
    """For each field, the choice that each place holds."""
    fields: dict[str, dict[int, str]] = {}
    for place, name in enumerate(names):
        if box := box_of(name):
            field, choice = box
            fields.setdefault(field, {})[place] = choice
    return fields
