"""A new field in a result or an event breaks no released bundle, and excuses no forged one."""

import copy
import sys

import pytest

from rerand.record import fields
from rerand.record.formats import FORMAT_1
from rerand.stats.replay.reference import Reference
from rerand.verify import Mismatch, results, verify_bundle
from rerand.verify.findings import compare_fields
from tests.support import bundles
from tests.support.freezing import RELEASED

REQUIRED = FORMAT_1.required_fields

# The release wrote these only for kinds of trial that are not among its saved bundles.
NOT_IN_THE_BUNDLES = {
    ("result", "weighted_estimate"),
    ("result", "arms", "patients"),
    ("result", "arms", "missing_patients"),
    ("result", "worst_cases", "non_inferior"),
    ("request", "weighting"),
}


@pytest.fixture(scope="module")
def released():
    return bundles.released(RELEASED / "1")


def verify(contents, folder):
    return verify_bundle(bundles.save(contents, folder), plain_runs=0)


def failure(contents, log, folder):
    with pytest.raises(Mismatch) as caught:
        verify(bundles.forged(contents, log), folder)
    return str(caught.value)


def recomputed_parts(log):
    """Each object of a log that `verify` recomputes, with its key in the format's table."""
    for event in log:
        if event["action"] in REQUIRED:
            yield event["action"], event["data"]
        for name in event["data"].keys() & {"fingerprints", "request"}:
            yield name, event["data"][name]
        for name, payload in event["payloads"].items():
            if name in ("allocation", "reference", "result"):
                yield name, payload["body"]
            elif name == "interim":
                yield "result", payload["body"]


def recorded_fields(value, path):
    """Each field at any depth, as its path and the object that holds it."""
    if isinstance(value, list):
        for item in value:
            yield from recorded_fields(item, path)
    elif isinstance(value, dict):
        for name in list(value):
            # These two are checked apart, against the accepted draw and the file of draws.
            if name in ("assignment", "draws_sha256"):
                continue
            yield (*path, name), value
            yield from recorded_fields(value[name], (*path, name))


def listed_paths(required, path=()):
    for name, inner in required.items():
        yield (*path, name)
        yield from listed_paths(inner or {}, (*path, name))


@pytest.fixture
def richer_results(monkeypatch):
    """As if a later version computed more figures for each analysis and reference set."""
    analyse = results.analyse
    summary = Reference.summary

    def richer_analysis(*arguments, **options):
        result = analyse(*arguments, **options)
        result["added_later"] = 0.5
        result["trust"]["added_later"] = {"nested": [1, 2]}
        for arm in result["arms"]:
            arm["added_later"] = 7
        return result

    monkeypatch.setattr(results, "analyse", richer_analysis)
    monkeypatch.setattr(Reference, "summary", lambda *given: summary(*given) | {"added_later": 1})


@pytest.mark.usefixtures("richer_results")
def test_new_fields_in_results_leave_a_released_bundle_verified(released, tmp_path):
    report = verify(released["eventful"], tmp_path)
    assert report.unchecked == []
    assert len(report.analyses) == 8


def test_a_new_field_in_every_recomputed_part_leaves_it_verified(released, tmp_path, monkeypatch):
    without_later_fields = fields.without_later_fields
    parts_seen = set()

    def with_a_new_field(recomputed, recorded, required):
        parts_seen.update(name for name, listed in REQUIRED.items() if listed is required)
        return without_later_fields({**recomputed, "added_later": 1}, recorded, required)

    for name, module in list(sys.modules.items()):
        if name.startswith("rerand.verify.") and hasattr(module, "without_later_fields"):
            monkeypatch.setattr(module, "without_later_fields", with_a_new_field)
    assert verify(released["eventful"], tmp_path).unchecked == []
    assert parts_seen == set(REQUIRED)


@pytest.mark.usefixtures("richer_results")
def test_a_new_field_is_checked_where_it_is_recorded(released, tmp_path):
    contents = released["pooled"]
    log = bundles.events(contents)
    result = bundles.body(log, "analysis.completed")
    result["added_later"] = 0.6
    assert "added_later differs" in failure(contents, log, tmp_path)
    # With the true value, all that is wrong is that the forger has no key.
    result["added_later"] = 0.5
    assert "did not sign" in failure(contents, log, tmp_path)


def test_the_required_fields_are_exactly_those_of_the_release(released):
    recorded = set()
    for contents in released.values():
        for part, value in recomputed_parts(bundles.events(contents)):
            recorded.add((part,))
            recorded.update(path for path, _ in recorded_fields(value, (part,)))
    recorded.remove(("allocation", "coding", "missing_at_mean", "log(weight)"))  # a column's name
    assert set(listed_paths(REQUIRED)) == recorded | NOT_IN_THE_BUNDLES


def test_no_released_field_can_be_left_out_or_changed_and_none_added(released):
    tried = set()
    for contents in released.values():
        for part, true in recomputed_parts(bundles.events(contents)):
            forged = copy.deepcopy(true)
            for path, holder in recorded_fields(forged, (part,)):
                if path in tried:
                    continue
                tried.add(path)
                name = path[-1]
                value = holder.pop(name)
                for change in ({}, {name: "forged"}, {name: value, "invented": 1}):
                    holder.update(change)
                    with pytest.raises(Mismatch):
                        compare_fields(part, forged, true, REQUIRED[part])
                del holder["invented"]
                compare_fields(part, forged, true, REQUIRED[part])
    assert len(tried) > 80


def test_a_count_that_is_keyed_by_a_column_cannot_be_left_out():
    true = {"coding": {"columns": ["age"], "missing_at_mean": {"age": 1}}}
    forged = {"coding": {"columns": ["age"], "missing_at_mean": {}}}
    with pytest.raises(Mismatch, match="age is not recorded"):
        compare_fields("its", forged, true, REQUIRED["allocation"])


@pytest.mark.parametrize(
    ("part", "path"),
    [
        ("result", ["p_value"]),
        ("result", ["trust", "nu"]),
        ("result", ["arms", 1, "mean"]),
        ("reference", ["lowest_chance"]),
        ("allocation", ["balance", "distance"]),
        ("cohort.submitted", ["size"]),
        ("trial.closed", ["enrolled"]),
        ("outcomes.recorded", ["amended"]),
    ],
)
def test_a_forged_bundle_that_drops_or_invents_a_figure_fails(released, tmp_path, part, path):
    contents = released["pooled"]
    log = bundles.events(contents)
    holder = dict(recomputed_parts(log))[part]
    *steps, name = path
    for step in steps:
        holder = holder[step]

    value = holder.pop(name)
    assert f"{name} is not recorded" in failure(contents, log, tmp_path)
    holder.update({name: value, "invented": 1})
    assert "entries that do not belong" in failure(contents, log, tmp_path)


@pytest.mark.parametrize(
    ("part", "name", "message"),
    [("request", "level", "it is incomplete"), ("fingerprints", "arms", "arms is not recorded")],
)
def test_a_forged_request_or_fingerprint_that_drops_a_field_fails(
    released, tmp_path, part, name, message
):
    contents = released["pooled"]
    log = bundles.events(contents)
    del dict(recomputed_parts(log))[part][name]
    assert message in failure(contents, log, tmp_path)
