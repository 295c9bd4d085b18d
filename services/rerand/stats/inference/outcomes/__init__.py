"""What depends on the type of outcome: its effects, and what is reported of each arm.

Each type has a file, with the functions `effects` and `describe_arm`.
"""

from rerand.stats.inference.effects import EffectEstimate
from rerand.stats.inference.large_sample import Imbalance
from rerand.stats.inference.outcomes import binary, continuous, time_to_event


def effects_of(imbalance: Imbalance, *, is_binary: bool) -> dict[str, EffectEstimate]:
    """The effects by their codes. The first is the one that the outcome's margin refers to."""
    sample = imbalance.sample
    if sample.events is not None:
        return time_to_event.effects(imbalance)
    if is_binary and sample.weights is None:
        return binary.effects(imbalance)
    return continuous.effects(imbalance)
