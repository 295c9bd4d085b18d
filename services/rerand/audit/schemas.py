from pydantic import Field

from rerand.views import Body, Omitted


class Fingerprints(Body):
    subjects: str
    arms: str


class Checkpoint(Body):
    """A signed statement of how far the log had got. With a cohort, it is that cohort's receipt."""

    log: str
    length: int
    head: str = Field(description="The hash of event number `length`")
    time: str
    cohort: Omitted[int] = None
    fingerprints: Omitted[Fingerprints] = Field(None, description="They give nothing away")
    signature: str = Field(description="Ed25519, by the key in the log's first event")
