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


def default_folder(trial: str) -> Path:
    return Path(f"{trial}-receipts")


class ReceiptFolder:
    """The folder on the user's machine that holds the receipts of one trial."""

    def __init__(self, trial: str, folder: Path | None) -> None:
        self._trial = trial
        self._folder = folder or default_folder(trial)

    def client(self) -> Client:
        """Return a client that presents the latest receipt.

        A server that was restored from a backup learns from it that it has lost a cohort, and so
        does not enroll those subjects again.
        """
        client = Client()
        latest_first = sorted(self._receipts(), key=lambda receipt: receipt["time"], reverse=True)
        if not latest_first:
            return client
        public_key = client.get(trial_path(self._trial))["public_key"]
        for receipt in latest_first:
            if checkpoints.is_signed_by(public_key, receipt):
                client.present(receipt)
                return client
        warning = (
            f"The receipts in {self._folder} are of another trial named {self._trial}. If "
            "the server lost that trial in a restore, do not randomize its subjects again."
        )
        output.warn([warning])
        return client

    def keep_and_show(self, view: Any, as_json: bool, show: Callable[[Any], None]) -> None:
        """Save a result's receipt, if it has one yet. Printing can fail, so it comes second."""
        path = None
        if "receipt" in view:
            path = self._keep(view["receipt"])
        output.result(view, as_json, show)
        if path:
            output.note(f"\nKeep the receipt {path}, with any file that the cohort came from.")

    def _keep(self, receipt: dict[str, Any]) -> Path | None:
        # The name holds part of the log's hash, so that no receipt ever replaces another.
        # Parsing it as a number keeps any other text of the server's out of the path.
        hash_start = int(receipt["head"][:8], 16)
        path = self._folder / f"cohort-{receipt['cohort']:d}-{hash_start:08x}.json"
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with files.replacing(path) as partial:
                partial.write_text(json.dumps(receipt, indent=2) + "\n", encoding="utf-8")
        except OSError as error:  # The cohort is enrolled, so the command has not failed.
            cause = f"The receipt could not be saved ({error.strerror})"
            output.warn([f"{cause}: {json.dumps(receipt)}"])
            return None
        return path

    def _receipts(self) -> Iterator[dict[str, Any]]:
        """Yield this trial's receipts. The folder may hold other files, and other trials' too."""
        for path in files.listing(self._folder):
            try:
                if path.suffix != ".json" or path.stat().st_size > _LARGEST_BYTES:
                    continue
                receipt = json.loads(path.read_bytes())
                if receipt["log"] == self._trial and isinstance(receipt["time"], str):
                    yield receipt
            except (OSError, ValueError, LookupError, TypeError, RecursionError):
                continue
