"""A downloaded log in the console's own sentences."""

from collections.abc import Iterable, Iterator
from typing import Any

from rerand.core.chain import Payloads
from rerand.features.reports import outcome_changes, sentences
from rerand.features.reports.history import Entry
from rerand.features.reports.templating import when
from rerand.record import canonical
from rerand.stats.design import Design


class LogDescriber:
    """Give it a trial's events in order, from the first."""

    def __init__(self, design: Design) -> None:
        self._finder = outcome_changes.ChangeFinder(design)

    def lines(self, event: dict[str, Any], payloads: Payloads) -> list[str]:
        """The event's sentence, and then a line for each outcome that it changed."""
        bodies = {
            name: canonical.loads(body)
            for name, (_, body) in payloads.items()
            if name in sentences.PAYLOADS
        }
        changes = []
        if self._finder.needs(event):
            _, body = payloads[outcome_changes.PAYLOAD]
            changes = self._finder.changes_in(event, body)
        return [Entry(event, bodies, changes).sentence, *map(str, changes)]

    def paragraph(self, event: dict[str, Any], payloads: Payloads) -> str:
        sentence, *changes = self.lines(event, payloads)
        return " ".join([sentence, *(f"{change}." for change in changes)])


def text_lines(design: Design, entries: Iterable[tuple[dict[str, Any], Payloads]]) -> Iterator[str]:
    describer = LogDescriber(design)
    for event, payloads in entries:
        sentence, *changes = describer.lines(event, payloads)
        heading = f"{event['number']:>5}  {when(event['time'])}  "
        yield f"{heading}{sentence}\n"
        for change in changes:
            yield f"{' ' * len(heading)}  {change}\n"
