"""Whole simulated trials, through the real allocation and the real test. See docs/planning.md."""

from rerand.stats.planning.forecasting.guessing import predictability
from rerand.stats.planning.forecasting.running import forecast
from rerand.stats.planning.forecasting.scenario import Scenario, Study
from rerand.stats.planning.forecasting.summary import Estimate, Forecast

__all__ = ["Estimate", "Forecast", "Scenario", "Study", "forecast", "predictability"]
