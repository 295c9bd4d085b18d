"""What yes and no mean in the column that says whether a time ended in an event."""

import re

from rerand.stats.design import OutcomeColumn
from rerand.stats.values.spellings import plain

_NO_EVENT = re.compile(
    r"cens|cnsr|zens|alive|living|surviv|lebend|\blebt|vivant|\bviv[oa]\b|levend|no event"
    r"|(\b|_)free(\b|_)"
)
_EVENT = re.compile(r"died|death|dead|deceas|event|relaps|recur|progress|fail|\btod|verstorb|d.c.s")


def says_no_event(text: str) -> bool:
    """Return whether the text stands for no event, as the label Alive and the name CNSR do."""
    return bool(_NO_EVENT.search(plain(text)))


def code_of_answer(column: OutcomeColumn, answer: bool) -> int:
    """The code that a yes or a no stands for. Raises ValueError if it could be either."""
    codes = column.event_codes
    asks_for_censoring = says_no_event(column.name)
    asks_for_event = bool(_EVENT.search(plain(column.name))) and not asks_for_censoring
    if codes in ((), (1,)) or (codes == (0,) and asks_for_censoring):
        return int(answer)
    if codes == (0,) and asks_for_event:
        return int(not answer)
    if len(codes) == 1 and codes != (0,) and not asks_for_censoring:
        # Where 2 is an event, the usual code for none is 1.
        no_event = 1 if codes == (2,) else 0
        return codes[0] if answer else no_event
    listed = " or ".join(map(str, codes))
    raise ValueError(
        f"Yes and no are ambiguous here, since the design's event_value is {listed}. "
        "Write the codes instead"
    )
