import json

import pytest

from rerand.stats import Design, rules, simulate
from rerand.stats.allocation.streams import random_words
from tests.support import designs, vectors

VECTORS = json.loads(vectors.PATH.read_text())


def test_the_published_words():
    (key,) = rules.keys(bytes.fromhex(VECTORS["seed"]), range(1), 1)
    assert [f"{word:016x}" for word in key] == VECTORS["key"]
    stream = random_words(key, range(2))
    for words in zip(*VECTORS["words"], strict=True):
        assert tuple(f"{word:016x}" for word in next(stream)) == words


@pytest.mark.parametrize("before", [0, 1, 200])
def test_the_published_keys_of_later_runs_wherever_a_block_starts(before):
    for run, published in VECTORS["later_keys"].items():
        found = rules.keys(vectors.SEED, range(int(run) - before, int(run) + 3), 2)
        assert [f"{word:016x}" for word in found[before]] == published


def test_every_design_has_a_vector():
    assert {trial["design"]["name"] for trial in VECTORS["trials"]} >= designs.KINDS.keys()


@pytest.mark.parametrize("trial", VECTORS["trials"], ids=lambda trial: trial["design"]["name"])
def test_the_published_trials(trial):
    amendments = {int(k): Design.model_validate(d) for k, d in trial.get("amendments", {}).items()}
    design = Design.model_validate(trial["design"])
    runs = simulate(design, trial["cohorts"], runs=2, seed=vectors.SEED, amendments=amendments)
    for run, cohorts in enumerate(trial["runs"]):
        assert vectors.digits(design, runs.arms[run]) == "".join(c["assignment"] for c in cohorts)
        assert runs.draws[run].tolist() == [c["draws"] for c in cohorts]
        for found, published in zip(vectors.results(trial, run), cohorts, strict=True):
            assert found.keys() >= published.keys()
            for key, value in published.items():
                close = (
                    pytest.approx(value, 1e-6, 1e-9)
                    if type(value) is float
                    else pytest.approx(value)
                )
                assert found[key] == close
