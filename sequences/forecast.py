"""Sets a calibration's life."""

from sequences.context import Context
from sequences.recipe import Recipe
from sequences.records import Calibration


def forecast_life(context: Context, recipe: Recipe, calibration: Calibration) -> tuple[float, str]:
    return 60 * recipe.calibration.max_age_minutes, "fixed interval"
