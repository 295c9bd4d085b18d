"""Storing a cohort's draws, which may come to 2 GiB.

One transaction that large would keep SQLite's only write lock for half a minute. So many draws are
stored ahead of the allocation, a block to a transaction. Nobody reads them until it exists.

An attempt that was cut short leaves blocks behind, and they cannot be deleted. The next finds them
equal to its own, and goes on. But another processor may round a distance differently. The draws
then go under other block numbers, and the allocation says where they begin.
"""

import itertools
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import IO

from sqlalchemy import insert, select

from rerand.core.access import service_transaction
from rerand.core.service import Service
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.cohorts import Cohort, DrawBlock

BLOCK_BYTES = 2**20
_BLOCKS_APART = 100_000
"""Between one attempt's first block and the next's. It is more than any cohort has."""

BeginTransaction = Callable[[], AbstractContextManager[TrialTransaction]]


def store(begin: BeginTransaction, cohort: Cohort, records: IO[bytes], draw_bytes: int) -> int:
    """Store the draws, each block in a `begin()`. Returns the number of the first block."""
    block_bytes = BLOCK_BYTES // draw_bytes * draw_bytes  # so that no draw is split
    first = 0
    while not _store_from(first, begin, cohort, records, block_bytes):
        first += _BLOCKS_APART
    return first


@contextmanager
def brief_transaction(service: Service, trial_id: int) -> Iterator[TrialTransaction]:
    """A transaction for one block, after which other writers get a turn."""
    with service_transaction(service, trial_id, write=True) as transaction:
        started = time.monotonic()
        yield transaction
    if service.database.embedded:
        # SQLite's writers do not queue: they try again now and then. So it must mostly be free.
        time.sleep(2 * (time.monotonic() - started))


def _store_from(
    first: int, begin: BeginTransaction, cohort: Cohort, records: IO[bytes], block_bytes: int
) -> bool:
    """Store the draws from this block number on. False if other draws are there."""
    records.seek(0)
    for block in itertools.count(first):
        data = records.read(block_bytes)
        key = {"trial_id": cohort.trial_id, "cohort": cohort.number, "block": block}
        with begin() as transaction:
            stored = transaction.session.scalar(select(DrawBlock.records).filter_by(**key))
            if stored is None and not data:
                break
            if stored is None:
                transaction.session.execute(insert(DrawBlock), {**key, "records": data})
            elif stored != data:
                return False
    return True
