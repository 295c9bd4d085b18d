"""Taking other arms' effects off censored times, whatever form those effects have.

Each time is replaced by the cumulative hazard that its subject's group had reached by then. The
contrast's own arms are one group, and each other arm is another. All groups then have the same
hazard, and the contrast's own subjects keep their order.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rerand.stats.inference.event_times import EventTimes
from rerand.stats.inference.many_arms.sample import ArmSample


def aligned(sample: ArmSample, is_own: NDArray[np.bool_]) -> ArmSample:
    """The same subjects, as if the arms outside the contrast were like its own."""
    if is_own.all():
        return sample
    groups = np.where(is_own, 0, 1 + sample.arms.astype(np.int64))
    by_group = EventTimes(replace(sample, strata=groups), stratified=True)
    hazards = by_group.up_to_own_time(by_group.event_counts / by_group.at_risk).round(12)

    # An arm with more events is followed only as far as the contrast's own arms were.
    end = hazards[is_own].max()
    return replace(sample, y=np.minimum(hazards, end), events=by_group.events * (hazards <= end))
