"""Registration, removal, cuts, pauses and crashes in any order, against a model of the list.

Set LIST_EXAMPLES for a longer search.
"""

import itertools
import os
from contextlib import contextmanager, suppress
from datetime import timedelta

import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from sqlalchemy import event

from rerand import clock as service_clock
from rerand.runner.running import run_job
from rerand.verify import verify_bundle
from tests.support.api import Trial, ok
from tests.support.staff import SITES, subjects
from tests.support.working import due_jobs, let_holds_lapse, work_off

pytestmark = pytest.mark.long

SIZE, HOURS = 3, 24
WHY = {"reason": "As the protocol says"}
CRASHES = st.sampled_from([None, None, None, "before the commit", "after the commit"])
PEOPLE = st.integers(1, 25)


class Crash(BaseException):
    """Like a kill, it is not caught."""


@contextmanager
def dying(database, survives, seen, error=Crash):
    """The process dies at a commit, once it has made this many, and its connections with it."""
    commits = itertools.count()

    def die(_):
        if next(commits) >= survives:
            seen.add(error)
            raise error

    event.listen(database.engine, "commit", die)
    try:
        with suppress(error):
            yield
    finally:
        event.remove(database.engine, "commit", die)
        database.engine.dispose()


def machine(site, clock, client, folder, seen):
    names = (f"trial-{number}" for number in itertools.count())

    class Machine(RuleBasedStateMachine):
        def __init__(self):
            super().__init__()
            rule = {"cohort_size": SIZE, "max_wait_hours": HOURS, "urgent": True}
            design = {"site_column": "hospital", "sites": SITES, "waiting_list": rule}
            self.trial = Trial.create(client, name=next(names), **design)
            self.waiting, self.cohorts, self.paused = {}, [], set()
            self.keys = itertools.count()

        def send(self, path, body, crash=None):
            """A client that gets no answer sends the same request again."""
            request = {"json": body, "headers": {"Idempotency-Key": str(next(self.keys))}}
            if crash == "before the commit":
                with dying(site.service.database, 0, seen, ConnectionError):
                    self.trial.post(path, **request)
            elif crash:
                self.trial.post(path, **request)
            response = self.trial.post(path, **request)
            assert response.status_code < 500
            return response.is_success

        def head(self):
            free = [label for label, (at, _) in self.waiting.items() if at not in self.paused]
            return [] if None in self.paused else free[:SIZE]

        def take(self, labels, cause):
            seen.add(cause)
            self.cohorts.append(labels)
            for label in labels:
                del self.waiting[label]

        def is_due(self):
            if len(head := self.head()) in (0, SIZE):
                return bool(head)
            return service_clock.now() - self.waiting[head[0]][1] >= timedelta(hours=HOURS)

        @rule(numbers=st.lists(PEOPLE, min_size=1, max_size=3), crash=CRASHES)
        def register(self, numbers, crash, urgent=False):
            for number in numbers:
                (subject,) = subjects(number, 1)
                label, at = subject["id"], subject["site"]
                new = label not in {*self.waiting, *itertools.chain(*self.cohorts)}
                accepted = self.send("/subjects", subject | {"urgent": urgent}, crash)
                assert accepted == (new and not self.paused & {None, at})
                if accepted:
                    self.waiting[label] = (at, service_clock.now())
                    if urgent:
                        self.take([label], "urgent")

        @rule(number=PEOPLE, crash=CRASHES)
        def register_urgently(self, number, crash):
            self.register([number], crash, urgent=True)

        @precondition(lambda self: self.waiting or self.cohorts)
        @rule(choice=st.integers(0, 9), crash=CRASHES)
        def remove(self, choice, crash):
            labels = [*self.waiting, *(self.cohorts or [[]])[-1][:1]]
            label = labels[choice % len(labels)]
            removed = self.send("/waiting/removals", WHY | {"id": label}, crash)
            assert removed == (self.waiting.pop(label, None) is not None)
            seen.add("removal" if removed else "late removal")

        @rule(crash=CRASHES)
        def cut_early(self, crash):
            head = self.head()
            assert self.send("/waiting/cut", WHY, crash) == bool(head)
            if head:
                self.take(head, "early")

        @rule(at=st.sampled_from([None, *SITES]), crash=CRASHES)
        def pause(self, at, crash):
            assert self.send("/pause", WHY | {"site": at}, crash)
            self.paused.add(at)

        @precondition(lambda self: self.paused)
        @rule()
        def resume(self):
            at = min(self.paused, key=str)
            assert self.send("/resume", WHY | {"site": at})
            self.paused.remove(at)

        @rule(hours=st.sampled_from([7, 25]))
        def let_time_pass(self, hours):
            clock.advance(hours=hours)

        @rule(survives=st.sampled_from([None, 0, 1, 2]))
        def work(self, survives):
            """A worker may die before it claims a job, before it stores the result, or after."""
            for job in due_jobs(site) if survives is not None else ():
                with dying(site.service.database, survives, seen):
                    run_job(site.service, job)
                let_holds_lapse(site)
                run_job(site.service, job)  # the message is delivered again
            work_off(site)
            while self.is_due():
                self.take(self.head(), "size" if len(self.head()) == SIZE else "wait")

        @invariant()
        def the_database_is_the_model(self):
            own = f"trial_id = (SELECT id FROM trials WHERE name = '{self.trial.name}')"
            rows = site.sql(f"SELECT cohort, label FROM subjects WHERE {own} ORDER BY 1, position")
            assert rows == [(k, label) for k, ids in enumerate(self.cohorts, 1) for label in ids]
            query = f"SELECT label FROM registrations WHERE {own} AND state = 'waiting'"
            assert [row.label for row in site.sql(f"{query} ORDER BY number")] == list(self.waiting)

        def teardown(self):
            """Nobody is lost: once nothing is paused, all who were not removed have one arm."""
            while self.paused:
                self.resume()
            clock.advance(hours=HOURS)
            self.work(None)
            assert not self.waiting
            found = ok(self.trial.get("/waiting?state=all"))["subjects"]
            allocated = [subject["id"] for subject in found if "arm" in subject]
            assert sorted(allocated) == sorted(itertools.chain(*self.cohorts))
            verify_bundle(self.trial.export(folder))

    return Machine


def test_nobody_is_allocated_twice_lost_or_allocated_after_removal(idle_site, clock, tmp_path):
    client, seen = idle_site.user("investigator"), set()
    kind = machine(idle_site, clock, client, tmp_path, seen)

    # One run by hand, so that every case is met whatever is generated.
    run = kind()
    for step, *arguments in [
        (run.register, [1, 2, 3, 4], "before the commit"),
        (run.remove, 1, "after the commit"),
        (run.work, 1),
        (run.remove, 0, None),
        (run.register_urgently, 5, "after the commit"),
        (run.register, [2, 7], None),
        (run.pause, "North", None),
        (run.cut_early, "before the commit"),
        (run.teardown,),
    ]:
        step(*arguments)
        run.the_database_is_the_model()
    causes = {"size", "wait", "early", "urgent"}
    assert seen == causes | {"removal", "late removal", Crash, ConnectionError}

    examples = int(os.environ.get("LIST_EXAMPLES", "4"))
    options = settings(max_examples=examples, suppress_health_check=list(HealthCheck))
    run_state_machine_as_test(kind, settings=settings(options, stateful_step_count=25))
