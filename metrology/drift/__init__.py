"""What a series of transfer calibrations says about the analyzer's drift and the switch unit's wear."""

from metrology.drift.forecast import Basis, Forecast, forecast
from metrology.drift.reflection import reflection_change
from metrology.drift.series import Series
from metrology.drift.wear import Wear, wear

__all__ = ["Basis", "Forecast", "Series", "Wear", "forecast", "reflection_change", "wear"]
