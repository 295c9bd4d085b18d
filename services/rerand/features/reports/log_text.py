"""A downloaded log, in the same sentences that the console shows."""

from collections.abc import Iterable, Iterator
from typing import Any

from rerand.features.reports import outcome_changes, sentences
from rerand.features.reports.history import DescribedEvent
from rerand.features.reports.templating import when
from rerand.record.events import Payloads
from rerand.record.formats import Codec
from rerand.stats.design import Design


class LogDescriber:
    """Puts a trial's events into words. It must be given them in order, from the first."""

    def __init__(self, design: Design, codec: Codec) -> None:
        self._codec = codec
        self._finder = outcome_changes.ChangeFinder(design, codec)

    def lines(self, event: dict[str, Any], payloads: Payloads) -> list[str]:
        """The event's sentence, and then a line for each outcome that it changed."""
        parsed = {}
        for name, (_, body) in payloads.items():
            if name in sentences.PAYLOADS:
                parsed[name] = self._codec.loads(body)
        changes = []
        if self._finder.may_hold_changes(event):
            _, body = payloads[outcome_changes.PAYLOAD]
            changes = self._finder.changes_in(event, body)
        sentence = DescribedEvent(event, parsed, changes).sentence
        return [sentence] + [str(change) for change in changes]

    def paragraph(self, event: dict[str, Any], payloads: Payloads) -> str:
        """The same lines joined into one, for a cell of a table."""
        sentence, *changes = self.lines(event, payloads)
        change_sentences = [f"{change}." for change in changes]
        return " ".join([sentence, *change_sentences])


def text_lines(
    design: Design, codec: Codec, entries: Iterable[tuple[dict[str, Any], Payloads]]
) -> Iterator[str]:
    """The log as plain text: a line for each event, with its changed outcomes indented below."""
    describer = LogDescriber(design, codec)
    for event, payloads in entries:
        sentence, *changes = describer.lines(event, payloads)
        heading = f"{event['number']:>5}  {when(event['time'])}  "
        indent = " " * (len(heading) + 2)
        yield f"{heading}{sentence}\n"
        for change in changes:
            yield f"{indent}{change}\n"
