"""Sending the notices that are due, at least once each. No transaction is open meanwhile.

Each attempt has a thread of its own, and due notices are looked for while it runs. So a slow
receiver holds up only its own notices, and those of emergencies wait behind no others.
"""

import logging
import threading
from collections import Counter
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from queue import Empty, SimpleQueue

from rerand.core.service import Service
from rerand.db.tables.notices import OutgoingNotice, Recipient
from rerand.errors import Refusal
from rerand.features.notices import attempts, mail, webhooks
from rerand.features.notices.failures import Gone, Undelivered
from rerand.repeating import repeating

AT_ONCE = 16
"""The most connections to one server. Notices of emergencies have as many again."""
POLL_SECONDS = 1.0
"""How often due notices are looked for while others are being sent."""
RENEW_SECONDS = attempts.LEASE.total_seconds() / 6

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Destination:
    """Where notices go one at a time. Those of emergencies count as going somewhere else."""

    address: str
    emergency: bool

    @property
    def pool(self) -> tuple[str, bool]:
        """Destinations with the same pool share the limit on connections."""
        is_webhook = "://" in self.address
        if is_webhook:
            return webhooks.without_path(self.address), self.emergency
        return "mail", self.emergency  # all email goes through one server


def send_due(service: Service) -> None:
    """Send notices until none is due and none is being sent."""
    busy: set[_Destination] = set()
    finished: SimpleQueue[_Destination] = SimpleQueue()
    while True:
        _start_due(service, busy, finished)
        if not busy:
            return
        # Wait a little for one attempt to finish, and then take any others that have too.
        with suppress(Empty):
            busy.remove(finished.get(timeout=POLL_SECONDS))
        while not finished.empty():
            busy.remove(finished.get())


def _start_due(
    service: Service, busy: set[_Destination], finished: SimpleQueue[_Destination]
) -> None:
    """Start a thread for each notice that can go, and add its destination to `busy`."""

    def run(destination: _Destination, recipient: Recipient, notice: OutgoingNotice) -> None:
        try:
            _attempt(service, recipient, notice)
        except Exception:
            log.exception("Could not record an attempt at a notice")
        finally:
            finished.put(destination)

    attempts.follow_clock_back(service)
    connections = Counter(destination.pool for destination in busy)
    for notice_id, address, emergency in attempts.due(service):
        destination = _Destination(address, emergency)
        if destination in busy or connections[destination.pool] >= AT_ONCE:
            continue
        claimed = attempts.claim(service, notice_id)
        if claimed is None:
            continue
        recipient, notice = claimed
        # It is a daemon, so that a server that is stopping never waits for a slow receiver.
        thread = threading.Thread(target=run, args=(destination, recipient, notice), daemon=True)
        thread.start()
        busy.add(destination)
        connections[destination.pool] += 1


def _attempt(service: Service, recipient: Recipient, notice: OutgoingNotice) -> None:
    with _renewing_lease(service, notice):
        failure = _deliver(service, recipient, notice)
    fields = {"notice": notice.id, "channel": recipient.channel, "attempt": notice.attempts}
    if failure is None:
        attempts.record_delivery(service, notice)
        log.info("Notice sent", extra={"fields": fields})
        return
    if isinstance(failure, Gone):
        attempts.record_gone(service, notice)
    else:
        attempts.record_failure(service, notice, failure)
    log.warning("Notice not sent", extra={"fields": fields | {"cause": str(failure)}})


def _renewing_lease(service: Service, notice: OutgoingNotice) -> AbstractContextManager[None]:
    """A mail server may take longer than a lease lasts, and no other sender must step in."""

    def renew() -> None:
        try:
            attempts.renew_lease(service, notice)
        except Exception:
            log.exception("Could not renew the hold on a notice")

    return repeating(renew, seconds=RENEW_SECONDS)


def _deliver(service: Service, recipient: Recipient, notice: OutgoingNotice) -> Undelivered | None:
    """Send the notice, and return what went wrong, if anything.

    A library's own message is never returned, since it could quote an address or a password.
    """
    try:
        if recipient.channel == "email":
            mail.send(service.settings, recipient.address, notice)
        else:
            with service.database.read() as session:
                key = service.vault.get(session, recipient.secret_name)
            webhooks.call(service.settings, recipient.address, key, notice)
    except Undelivered as failure:
        return failure
    except Refusal as refusal:
        return Undelivered(str(refusal))
    except Exception:
        log.exception("Could not make an attempt at a notice")
        return Undelivered("This server could not send it. Its operator will find why in its log")
    return None
