"""The receipts that the command line keeps, and presents the next time it enrolls."""

import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from rerand import files
from rerand.cli import output
from rerand.cli.client import Client, trial_path
from rerand.record import checkpoints

_LARGEST_BYTES = 2_000


class ReceiptFolder:
    def __init__(self, trial: str, folder: Path | None) -> None:
        self._trial = trial
        self._folder = folder or Path(f"{trial}-receipts")

    def client(self) -> Client:
        """One that presents the latest receipt, so that a restored server enrolls nobody again."""
        client = Client()
        receipts = sorted(self._receipts(), key=lambda receipt: receipt["time"], reverse=True)
        if not receipts:
            return client
        public_key = client.get(trial_path(self._trial))["public_key"]
        signed = (receipt for receipt in receipts if checkpoints.is_signed_by(public_key, receipt))
        if latest := next(signed, None):
            client.present(latest)
        else:
            output.warn(
                [
                    f"The receipts in {self._folder} are of another trial named {self._trial}. If "
                    "the server lost that trial in a restore, do not randomize its subjects again."
                ]
            )
        return client

    def keep_and_show(self, view: Any, as_json: bool, show: Callable[[Any], None]) -> None:
        """Save a result's receipt, if it has one yet, before printing, which can fail."""
        path = self._keep(view["receipt"]) if "receipt" in view else None
        output.result(view, as_json, show)
        if path:
            output.note(f"\nKeep the receipt {path}, with any file that the cohort came from.")

    def _keep(self, receipt: dict[str, Any]) -> Path | None:
        # Named by its hash too, so that no receipt ever replaces another.
        name = f"cohort-{receipt['cohort']:d}-{int(receipt['head'][:8], 16):08x}.json"
        path = self._folder / name
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with files.replacing(path) as partial:
                partial.write_text(json.dumps(receipt, indent=2) + "\n", encoding="utf-8")
        except OSError as error:  # the cohort is enrolled, so this is no failure
            cause = f"The receipt could not be saved ({error.strerror})"
            output.warn([f"{cause}: {json.dumps(receipt)}"])
            return None
        return path

    def _receipts(self) -> Iterator[dict[str, Any]]:
        """The folder may hold other files, and other trials' receipts."""
        for path in files.listing(self._folder):
            try:
                if path.suffix != ".json" or path.stat().st_size > _LARGEST_BYTES:
                    continue
                found = json.loads(path.read_bytes())
                if found["log"] == self._trial and isinstance(found["time"], str):
                    yield found
            except (OSError, ValueError, LookupError, TypeError, RecursionError):
                continue
