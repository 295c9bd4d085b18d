"""Verifying a bundle from end to end."""

from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

from rerand.record import bundle
from rerand.record.checkpoints import is_signed_by, statement
from rerand.record.events import Action
from rerand.verify.archive import Archive, open_archive
from rerand.verify.chain import checked_events
from rerand.verify.checkpoints import Witnesses
from rerand.verify.findings import Mismatch, Report, count, examining, require
from rerand.verify.history import History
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
    witnesses = Witnesses(checkpoints)
    with open_archive(Path(path)) as archive:
        seed, withheld = _check_chain(archive, witnesses)
        log = checked_events(archive.lines(bundle.EVENTS))
        with examining("Event 1"):
            history = History(archive, next(log), seed, withheld, Effort(threads, plain_runs))
        for event in log:
            with examining(f"Event {event['number']} ({event['action']})"):
                history.follow(event)
        _check_members(archive, history)
    return _report(history, witnesses)


def _check_chain(archive: Archive, witnesses: Witnesses) -> tuple[bytes | None, list[str]]:
    """The cheap checks. Returns the seed, if revealed, and the payloads that are withheld."""
    seed, action, withheld = None, None, None
    for event in checked_events(archive.lines(bundle.EVENTS)):
        with examining(f"Event {event['number']}"):
            witnesses.see(event)
            withheld = event["data"].get("withheld")
            if (action := event["action"]) == Action.UNBLINDED:
                seed = bytes.fromhex(event["data"]["seed"])
    witnesses.check()
    require(action == Action.EXPORTED, "The log is cut short: it must end with its own export")
    return seed, withheld if isinstance(withheld, list) else []


def _check_members(archive: Archive, history: History) -> None:
    drawn = 0 if history.blinded_reader else history.allocated
    names = [bundle.EVENTS, *(bundle.draws_name(k + 1) for k in range(drawn)), bundle.CHECKPOINT]
    for name, chunks in bundle.views(history.ledger):
        _check_content(archive, name, chunks, "the log")
        names.append(name)
    for stray in sorted(set(archive.names) - {*names, bundle.MANIFEST})[:1]:
        raise Mismatch(f"{stray!r} does not belong in the bundle")
    with examining(bundle.CHECKPOINT):
        signature = history.ledger.codec.loads(archive.read(bundle.CHECKPOINT))["signature"]
        checkpoint = statement(history.ledger.last) | {"signature": signature}
        signed = is_signed_by(history.ledger.created["public_key"], checkpoint)
        require(signed, "the trial's key did not sign this log")
    _check_content(
        archive, bundle.CHECKPOINT, [history.ledger.codec.dumps(checkpoint).encode()], "the log"
    )
    manifest = bundle.manifest(history.ledger, {name: archive.digest(name) for name in names})
    _check_content(archive, bundle.MANIFEST, [manifest], "the other members")


def _check_content(archive: Archive, name: str, rows: Iterable[bytes], source: str) -> None:
    with archive.open(name) as member:
        for number, row in enumerate(rows, 1):
            require(member.read(len(row)) == row, f"{name} differs from {source}, in row {number}")
        require(not member.read(1), f"{name} differs from {source}: it has more at its end")


def _report(history: History, witnesses: Witnesses) -> Report:
    last, results = history.ledger.last, history.results
    report = Report(history.design.name, history.state, last["number"], last["hash"])
    report.analyses, report.notes = results.analyses, history.notes + history.people.notes
    report.checkpoints = held = len(witnesses.held) - len(witnesses.outlived)
    checked, unchecked = report.checked, report.unchecked
    checked.append(
        f"The chain of {count(report.events, 'event')}, the order of the steps, and who took each"
    )
    allocations = f"{count(history.allocated, 'cohort')} and {count(history.draws, 'draw')}"
    if held:
        checked.append(f"The log, against {count(held, 'checkpoint')} kept elsewhere")
    unchecked += [
        f"The events that {name} saw, which a restore lost. It vouches only for that cohort's "
        "subjects and arms"
        for name in witnesses.outlived
    ]
    for folder, names in witnesses.passed_over.items():
        listed = ", ".join(names)
        unchecked.append(f"Entries of {folder} that may hold receipts but were not read: {listed}")
    if history.design.blinded:
        checked.append("That two members agreed to whatever showed the arms")
        report.could_see_arms = [
            asdict(access) | {"grounds": access.grounds}
            for access in history.people.appointments.access_to_arms
        ]
    if history.seed is None:
        if history.blinded_reader:
            unchecked.append("Arms, thresholds and draws: a blinded reader has only commitments")
        else:
            checked.append(f"Thresholds, distances and acceptance, given the {allocations}")
        unchecked.append(
            "The seed's commitment, and that the draws came from the seed: it is secret"
        )
        unchecked.append("The reference set and p-values: they need the seed")
    else:
        checked.append("The seed, against its commitment in the first event")
        checked.append(f"Every threshold, draw and assignment, from the seed: {allocations}")
    if results.runs:
        twice = min(results.effort.plain_runs, results.runs)
        runs = count(results.runs, "run")
        checked.append(f"The reference set of {runs} ({twice:,} in plain NumPy too)")
        checked.append(
            "Estimates, intervals and p-values: "
            f"{count(len(results.analyses), 'analysis', 'analyses')}"
        )
    checked.append("The bundle's signature, and its other members against the log")
    if waiting := len(history.cohorts) - history.allocated:
        unchecked.append(f"{count(waiting, 'cohort')} not yet allocated at the time of export")
    unchecked += [
        f"Analysis {number}, which was asked for but has no result in the log"
        for number in results.unanswered
    ]
    return report
