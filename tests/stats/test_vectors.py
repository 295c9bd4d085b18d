import json

import pytest

from rerand.stats import Design, plain, rules, simulate
from tests.support.data import ROOT

VECTORS = json.loads((ROOT / "docs" / "vectors.json").read_text())
SEED = bytes.fromhex(VECTORS["seed"])


def test_the_published_words():
    (key,) = rules.keys(SEED, [0], 1)
    assert [f"{word:016x}" for word in key] == VECTORS["key"]
    stream = plain.stream(key, range(2))
    for words in zip(*VECTORS["words"], strict=True):
        assert tuple(f"{word:016x}" for word in next(stream)) == words


@pytest.mark.parametrize("trial", VECTORS["trials"], ids=lambda trial: trial["design"]["name"])
def test_the_published_trials(trial):
    runs = simulate(Design.model_validate(trial["design"]), trial["cohorts"], runs=2, seed=SEED)
    for run, cohorts in enumerate(trial["runs"]):
        assert "".join(map(str, runs.assignments[run])) == "".join(c["assignment"] for c in cohorts)
        assert runs.draws[run].tolist() == [c["draws"] for c in cohorts]
        assert runs.distances[run] == pytest.approx([c["distance"] for c in cohorts], abs=1e-9)
