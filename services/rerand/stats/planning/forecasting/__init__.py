"""Simulated trials, through the real allocation and the real test. See docs/simulating.md.

Start at `running`. A `scenario` is checked into a study of numbered parts, `batch` computes one
part on subjects from `population`, and `summary` puts the parts together.

`comparison` sets a design beside the usual ones. It tests many trials at once, so it takes seconds,
and a forecast includes it. `verdict` says what it means, and `ranking` orders a design's options.
"""

from rerand.stats.planning.forecasting.estimates import Estimate
from rerand.stats.planning.forecasting.guessing import predictability
from rerand.stats.planning.forecasting.running import forecast
from rerand.stats.planning.forecasting.scenario import Scenario, Study
from rerand.stats.planning.forecasting.summary import Forecast

__all__ = ["Estimate", "Forecast", "Scenario", "Study", "forecast", "predictability"]
