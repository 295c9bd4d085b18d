"""Arms that an amendment closed. The service and `rerand verify` describe them alike."""

from dataclasses import dataclass

from rerand.record.events import Json


@dataclass(frozen=True)
class ArmClosure:
    """The closing of one arm. It holds nothing about any subject."""

    arm: str
    on_outcomes: bool

    @property
    def grounds(self) -> str:
        """What follows "a decision that"."""
        looked = "looked" if self.on_outcomes else "did not look"
        return f"{looked} at this trial's outcomes"

    def caveat(self, interim_looks: int) -> str | None:
        """What it costs the test, given how many interim looks came before it."""
        if self.on_outcomes:
            return "The test is therefore no longer exact for that arm"
        if not interim_looks:
            return None
        looks = "an interim look" if interim_looks == 1 else f"{interim_looks:,} interim looks"
        return (
            f"But {looks} came before it. If interim results bore on the decision, the test is no "
            "longer exact for that arm"
        )


def closures_in(changed: list[str], design: Json) -> list[ArmClosure]:
    """The arms that an amendment closed, from the keys that it changed and its new design."""
    return [
        ArmClosure(arm["name"], arm["closed_on_outcomes"])
        for number, arm in enumerate(design["arms"], 1)
        if f"arms[{number}].closed" in changed
    ]
