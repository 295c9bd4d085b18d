"""The test statistics for many arms. Each is an `ArmModel`, and an entry in the table below."""

from collections.abc import Callable

from rerand.stats.inference.many_arms.protocol import ArmModel
from rerand.stats.inference.many_arms.sample import ArmSample
from rerand.stats.inference.many_arms.statistics import (
    adjusted,
    adjusted_log_rank,
    ancova,
    cox,
    log_rank,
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
    "log-rank": log_rank.ArmLogRank,
    "adjusted-log-rank": adjusted_log_rank.ArmAdjustedLogRank,
    "cox": cox.ArmCox,
    "shrunk-ancova": shrunk_ancova.ArmShrunkAncova,
}
