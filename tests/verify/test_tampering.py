import struct
import zipfile

import numpy as np
import pytest

from rerand.verify import Mismatch, verify_bundle
from tests.support import bundles
from tests.support.api import Trial
from tests.support.bundles import body, find
from tests.support.site import Site


@pytest.fixture(scope="module")
def exports(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bundles")
    site = Site(folder)
    with site.running_jobs():
        trial = Trial.create(site.user("investigator"))
        trial.enroll(1, 12)
        trial.enroll(13, 11)
        trial.record(1, 22)
        trial.close()
        early = bundles.members(trial.export(folder))
        trial.unblind()
        trial.analyse()
        final = bundles.members(trial.export(folder))
    site.close()
    return {"early": early, "final": final}


@pytest.fixture(params=["early", "final"])
def contents(request, exports):
    return exports[request.param]


def failure(contents, folder):
    with pytest.raises(Mismatch) as caught:
        verify_bundle(bundles.save(contents, folder))
    return str(caught.value)


def test_the_forger_leaves_an_honest_bundle_as_it_is(contents):
    assert bundles.forged(contents, bundles.events(contents)) == contents


def test_before_unblinding_it_says_what_it_could_not_check(exports, tmp_path):
    early = verify_bundle(bundles.save(exports["early"], tmp_path))
    assert "came from the seed" in " ".join(early.unchecked)
    assert "Thresholds, distances and acceptance" in " ".join(early.checked)
    final = verify_bundle(bundles.save(exports["final"], tmp_path))
    assert (final.unchecked, len(final.analyses)) == ([], 1)


@pytest.mark.long
def test_any_change_to_any_member_is_caught(contents, tmp_path):
    assert len(contents) == 7
    for name, content in contents.items():
        changes = [content + b"\n", content[:-1], b""]
        for place in np.linspace(0, len(content) - 1, 6).astype(int):
            changes.append(content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :])
        for changed in changes:
            assert failure(contents | {name: changed}, tmp_path)
            if name != "manifest.json":
                assert failure(bundles.with_manifest(contents | {name: changed}), tmp_path)
        assert name in failure({n: c for n, c in contents.items() if n != name}, tmp_path)
    assert "does not belong" in failure(contents | {"extra.txt": b""}, tmp_path)


def test_a_line_removed_from_the_log_is_caught(contents, tmp_path):
    lines = contents["events.jsonl"].splitlines(keepends=True)
    for place in range(len(lines)):
        shorter = b"".join(lines[:place] + lines[place + 1 :])
        message = failure(contents | {"events.jsonl": shorter}, tmp_path)
        assert f"Event {place + 1}:" in message or "cut short" in message


def swap_arms(log):
    allocation = body(log, "cohort.allocated", 1)
    allocation["assignment"] = allocation["assignment"].translate({48: 49, 49: 48})


def change(action, *path, to):
    def apply(log):
        target = find(log, action) if path[0] == "data" else body(log, action)
        for key in path[:-1]:
            target = target[key]
        target[path[-1]] = to(target[path[-1]])

    return apply


def move_outcomes_past_the_lock(log):
    event = find(log, "outcomes.recorded")
    log.remove(event)
    log.insert(log.index(find(log, "trial.locked")) + 1, event)


ANY_TIME = [
    (swap_arms, "cohort 2 (draws/2.bin): the assignment is not the accepted draw"),
    (
        change("cohort.allocated", "balance", "threshold", to=lambda a: a * 1.001),
        "threshold differs",
    ),
    (change("cohort.allocated", "balance", "budget", to=lambda s: s + 1), "budget differs"),
    (change("cohort.submitted", "subjects", 0, "covariates", "age", to=lambda _: 109), "differ"),
    (change("cohort.submitted", "subjects", 0, "id", to=lambda _: "P2"), "second time"),
    (change("trial.created", "data", "design", "balance", "budget", to=lambda _: 10), "budget"),
    (change("trial.created", "data", "algorithm", to=lambda _: 99), "newer rerand"),
    (change("trial.created", "data", "design", to=lambda _: 7), "Event 1 is malformed"),
    (lambda log: find(log, "cohort.allocated")["payloads"].clear(), "payload is missing"),
    (lambda log: log.insert(3, find(log, "cohort.allocated")), "out of turn"),
]
WITH_THE_SEED = [
    (change("trial.unblinded", "data", "seed", to=lambda _: "00" * 32), "not the one committed"),
    (change("reference.sealed", "data", "digest", to=lambda _: "0" * 64), "digest differs"),
    (change("analysis.completed", "p_value", to=lambda p: p / 2), "p_value differs"),
    (change("outcomes.recorded", "subjects", 0, "outcomes", "score", to=lambda _: 99), "estimate"),
    (move_outcomes_past_the_lock, "cannot happen in a trial that is locked"),
]


@pytest.mark.parametrize(
    ("stage", "tamper", "named"),
    [("early", *case) for case in ANY_TIME] + [("final", *c) for c in ANY_TIME + WITH_THE_SEED],
)
def test_a_rehashed_log_fails_on_its_substance(exports, tmp_path, stage, tamper, named):
    log = bundles.events(exports[stage])
    tamper(log)
    assert named in failure(bundles.forged(exports[stage], log), tmp_path)


def test_the_draw_that_differs_is_named(exports, tmp_path):
    contents = exports["final"]
    draws = contents["draws/1.bin"]
    mirrored = (int.from_bytes(draws[8:10], "little") ^ 0xFFF).to_bytes(2, "little")  # the same M
    changed = contents | {"draws/1.bin": draws[:8] + mirrored + draws[10:]}
    assert "the assignment of draw 1 differs" in failure(changed, tmp_path)
    changed = contents | {"draws/1.bin": struct.pack("<d", 99) + draws[8:]}
    assert "the distance of draw 1 differs" in failure(changed, tmp_path)


def test_files_that_are_no_bundle(contents, tmp_path):
    path = bundles.save(contents, tmp_path)
    with pytest.warns(UserWarning, match="Duplicate"), zipfile.ZipFile(path, "a") as archive:
        archive.writestr("subjects.csv", "another")
    with pytest.raises(Mismatch, match="two members"):
        verify_bundle(path)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(Mismatch, match="not a ZIP file"):
        verify_bundle(path)
    assert "unpacks to more" in failure(contents | {"events.jsonl": bytes(2**27)}, tmp_path)
