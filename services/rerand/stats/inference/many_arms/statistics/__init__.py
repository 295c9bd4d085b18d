"""The test statistics for many arms. Each is an `ArmModel`, and an entry in the table below."""

from collections.abc import Callable

from rerand.stats.inference.many_arms.protocol import ArmModel
from rerand.stats.inference.many_arms.sample import ArmSample
from rerand.stats.inference.many_arms.statistics import adjusted_log_rank, ancova, cox, log_rank

MODELS: dict[str, Callable[[ArmSample], ArmModel]] = {
    "ancova": ancova.ArmAncova,
    "log-rank": log_rank.ArmLogRank,
    "adjusted-log-rank": adjusted_log_rank.ArmAdjustedLogRank,
    "cox": cox.ArmCox,
}
