"""The test statistics for many arms. Each is an `ArmModel`, and an entry in the table below."""

from collections.abc import Callable

from rerand.stats.inference.many_arms.protocol import ArmModel
from rerand.stats.inference.many_arms.sample import ArmSample
from rerand.stats.inference.many_arms.statistics import ancova

MODELS: dict[str, Callable[[ArmSample], ArmModel]] = {
    "ancova": ancova.ArmAncova,
}
