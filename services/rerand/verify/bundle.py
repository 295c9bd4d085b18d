"""Verifying a bundle from end to end."""

from collections.abc import Iterable
from pathlib import Path

from rerand.record import bundle
from rerand.record.checkpoints import is_signed_by, statement
from rerand.record.events import Action
from rerand.record.ledger import Ledger
from rerand.verify.archive import Archive, open_archive
from rerand.verify.chain import checked_events
from rerand.verify.checkpoints import CheckpointChecker
from rerand.verify.findings import Mismatch, Report, examining, require
from rerand.verify.history import History
from rerand.verify.reporting import write_report
from rerand.verify.results import Effort


def verify_bundle(
    path: str | Path,
    *,
    checkpoints: Iterable[str | Path] = (),
    threads: int = 1,
    plain_runs: int = 10,
) -> Report:
    """Check the log, then recompute every threshold, draw, assignment and p-value in it.

    The real trial is recomputed with the plain implementation. The reference set is recomputed
    on the kernel, and its first `plain_runs` runs with the plain implementation as well.
    `checkpoints` are files, or folders of them, with receipts and checkpoints kept elsewhere.

    Raises:
        Mismatch: Naming the first thing that differs.
    """
    kept_checkpoints = CheckpointChecker(checkpoints)
    with open_archive(Path(path)) as archive:
        seed, withheld = _check_chain(archive, kept_checkpoints)
        history = _check_history(archive, seed, withheld, Effort(threads, plain_runs))
        _check_members(archive, history)
    return write_report(history, kept_checkpoints)


def _check_chain(
    archive: Archive, kept_checkpoints: CheckpointChecker
) -> tuple[bytes | None, list[str]]:
    """A first, quick pass over the log, which checks its hashes.

    It returns what the second pass must know from the start: the seed, if it is revealed, and the
    names of the payloads that are withheld.
    """
    seed = None
    withheld = None
    last_action = None
    for event in checked_events(archive.lines(bundle.EVENTS)):
        with examining(f"Event {event['number']}"):
            kept_checkpoints.follow(event)
            withheld = event["data"].get("withheld")
            last_action = event["action"]
            if last_action == Action.UNBLINDED:
                seed = bytes.fromhex(event["data"]["seed"])

    kept_checkpoints.check()
    require(last_action == Action.EXPORTED, "The log is cut short: it must end with its own export")
    if not isinstance(withheld, list):
        withheld = []
    return seed, withheld


def _check_history(
    archive: Archive, seed: bytes | None, withheld: list[str], effort: Effort
) -> History:
    """The second pass, which checks what each event says."""
    log = checked_events(archive.lines(bundle.EVENTS))
    with examining("Event 1"):
        history = History(archive, next(log), seed, withheld, effort)
    for event in log:
        with examining(f"Event {event['number']} ({event['action']})"):
            history.follow(event)
    return history


def _check_members(archive: Archive, history: History) -> None:
    """The bundle must hold exactly the members that follow from its log."""
    ledger = history.ledger
    names = [bundle.EVENTS, bundle.CHECKPOINT]
    if not history.blinded_reader:
        for cohort in range(1, history.cohorts.allocated_count + 1):
            names.append(bundle.draws_name(cohort))
    for name, rows in bundle.views(ledger):
        _check_content(archive, name, rows, "the log")
        names.append(name)

    strays = set(archive.names) - {*names, bundle.MANIFEST}
    if strays:
        raise Mismatch(f"{min(strays)!r} does not belong in the bundle")

    _check_signature(archive, ledger)
    digests = {name: archive.digest(name) for name in names}
    manifest = bundle.manifest(ledger, digests)
    _check_content(archive, bundle.MANIFEST, [manifest], "the other members")


def _check_signature(archive: Archive, ledger: Ledger) -> None:
    with examining(bundle.CHECKPOINT):
        recorded = ledger.codec.loads(archive.read(bundle.CHECKPOINT))
        checkpoint = statement(ledger.last) | {"signature": recorded["signature"]}
        is_signed = is_signed_by(ledger.created["public_key"], checkpoint)
        require(is_signed, "the trial's key did not sign this log")
    expected = ledger.codec.dumps(checkpoint).encode()
    _check_content(archive, bundle.CHECKPOINT, [expected], "the log")


def _check_content(archive: Archive, name: str, rows: Iterable[bytes], source: str) -> None:
    """A member must consist of exactly these rows, which were made from `source`."""
    with archive.open(name) as member:
        for number, row in enumerate(rows, 1):
            require(member.read(len(row)) == row, f"{name} differs from {source}, in row {number}")
        require(not member.read(1), f"{name} differs from {source}: it has more at its end")
