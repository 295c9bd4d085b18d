"""The test statistics for many arms. Each is an `ArmModel`, and an entry in the table below."""

from collections.abc import Callable

from rerand.stats.design.statistics import STATISTICS
from rerand.stats.inference.many_arms.events.linear_risks import LinearRisks
from rerand.stats.inference.many_arms.protocol import ArmModel
from rerand.stats.inference.many_arms.sample import ArmSample
from rerand.stats.inference.many_arms.statistics import (
    adjusted,
    adjusted_log_rank,
    ancova,
    cox,
    log_rank,
    logistic,
    means,
    ranks,
    shrunk_ancova,
)

MODELS: dict[str, Callable[[ArmSample], ArmModel]] = {
    "studentized": means.ArmStudentized,
    "difference": means.ArmDifference,
    "adjusted": adjusted.ArmLin,
    "rank": ranks.ArmRanks,
    "ancova": ancova.ArmAncova,
    "logistic": logistic.ArmLogistic,
    "log-rank": log_rank.ArmLogRank,
    "adjusted-log-rank": adjusted_log_rank.ArmAdjustedLogRank,
    "cox": cox.ArmCox,
    "shrunk-ancova": shrunk_ancova.ArmShrunkAncova,
}


def arm_model(statistic: str, sample: ArmSample) -> ArmModel:
    """On a binary outcome, a statistic that compares means gives the effects on risks."""
    model = MODELS[statistic](sample)
    facts = STATISTICS[statistic]
    if sample.binary and {"continuous", "binary"} <= set(facts.outcomes):
        return LinearRisks(model, sample, adjusts=facts.adjusts)
    return model
