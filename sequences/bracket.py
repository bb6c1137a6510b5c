"""Bracketing: a verdict stands only if the next calibration gives the same one."""

import numpy as np

from sequences.context import Context
from sequences.correction import Corrector
from sequences.limits import deciding_limit
from sequences.recipe import Recipe
from sequences.records import Calibration, Closure, DoubtReason, Result
from sequences.validity import changed_hardware


def close_bracket(context: Context, recipe: Recipe, closing: Corrector, opening: Corrector | None) -> None:
    """Judges again, with `closing`, every DUT of the recipe that no calibration has followed yet."""
    records, closures = context.calibrations, []
    for result in context.results.unclosed_of_recipe(recipe):
        if opening is None or opening.calibration.id != result.calibration_id:
            opening = Corrector(records, records.get(result.calibration_id))
        closures.append((result, _second_look(context, recipe, result, opening, closing)))
    context.results.close(closures)


def hold_bracket(context: Context, recipe: Recipe, rejected: Calibration) -> None:
    closure = Closure(
        calibration_id=rejected.id,
        reason=DoubtReason.CLOSING_CALIBRATION_REJECTED,
        message=f"The next calibration was rejected with {rejected.reason}.",
    )
    context.results.close([(result, closure) for result in context.results.unclosed_of_recipe(recipe)])


def _second_look(
    context: Context, recipe: Recipe, result: Result, opening: Corrector, closing: Corrector
) -> Closure:
    if change := changed_hardware(opening.calibration, closing.calibration.instruments):
        return Closure(reason=DoubtReason.NO_CLOSING_CALIBRATION, message=f"Since the test, {change}.")
    raw = context.results.raw_sweep(result.id)
    first, second = opening.correct(raw), closing.correct(raw)
    if recipe.decision.guard_band:
        expanded = opening.uncertainty.budget(raw, first, closing_s=second).expanded
    else:
        expanded = np.zeros(second.shape)
    # Limits beyond the masks, such as a power reading, do not depend on the analyzer's calibration.
    limits = recipe.judge(second, expanded) + result.limits[len(recipe.limits) :]
    verdict = deciding_limit(limits).verdict
    drift = float(np.nan_to_num(np.abs(second - first)).max())
    closure = Closure(calibration_id=closing.calibration.id, verdict=verdict, drift=drift)
    if verdict is result.verdict:
        return closure
    changed = next(
        new.name for old, new in zip(result.limits, limits, strict=True) if old.verdict != new.verdict
    )
    message = f"{result.verdict} with the opening calibration, {verdict} with the closing one ({changed})"
    return closure.model_copy(update={"reason": DoubtReason.VERDICT_CHANGED, "message": message})
