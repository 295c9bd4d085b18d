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
"""Connections to one server. Notices of emergencies have as many again."""
LOOK_SECONDS = 1.0
RENEW_SECONDS = attempts.HOLD.total_seconds() / 6

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Lane:
    """The notices that go one after another."""

    address: str
    emergency: bool

    @property
    def pool(self) -> tuple[str, bool]:
        """Shared by the lanes that count toward one limit. All email goes through one server."""
        server = webhooks.shown(self.address) if "://" in self.address else "mail"
        return server, self.emergency


def send_due(service: Service) -> None:
    """Returns when nothing is due, and nothing is on its way."""
    busy: set[Lane] = set()
    finished: SimpleQueue[Lane] = SimpleQueue()
    while True:
        _start_due(service, busy, finished)
        if not busy:
            return
        with suppress(Empty):
            busy.remove(finished.get(timeout=LOOK_SECONDS))
        while not finished.empty():
            busy.remove(finished.get())


def _start_due(service: Service, busy: set[Lane], finished: SimpleQueue[Lane]) -> None:
    def run(lane: Lane, recipient: Recipient, notice: OutgoingNotice) -> None:
        try:
            _attempt(service, recipient, notice)
        except Exception:
            log.exception("Could not record an attempt at a notice")
        finally:
            finished.put(lane)

    attempts.follow_clock_back(service)
    in_use = Counter(lane.pool for lane in busy)
    for notice_id, address, emergency in attempts.due(service):
        lane = Lane(address, emergency)
        if lane in busy or in_use[lane.pool] >= AT_ONCE:
            continue
        if claimed := attempts.claim(service, notice_id):
            # A daemon, so that a server that is stopping never waits for a slow receiver.
            threading.Thread(target=run, args=(lane, *claimed), daemon=True).start()
            busy.add(lane)
            in_use[lane.pool] += 1


def _attempt(service: Service, recipient: Recipient, notice: OutgoingNotice) -> None:
    with _holding(service, notice):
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


def _holding(service: Service, notice: OutgoingNotice) -> AbstractContextManager[None]:
    """A mail server may take longer than a hold lasts, and no other sender must step in."""

    def renew() -> None:
        try:
            attempts.renew_hold(service, notice)
        except Exception:
            log.exception("Could not renew the hold on a notice")

    return repeating(renew, seconds=RENEW_SECONDS)


def _deliver(service: Service, recipient: Recipient, notice: OutgoingNotice) -> Undelivered | None:
    """What went wrong, if anything. A library's message could quote an address or a password."""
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
