"""Bracketing: a verdict stands only if the next calibration gives the same one."""

from itertools import groupby

import numpy as np

from metrology.calibration import Reason
from metrology.matrices import power
from sequences.context import Context
from sequences.correction import Corrector
from sequences.limits import WORST_FIRST, verdict_of
from sequences.recipe import Recipe
from sequences.records import Calibration, Closure, DoubtReason, Result
from sequences.validity import changed_hardware

# These compare points of one sweep, and most of the drift is common to them.
DIFFERENCES = ("ripple_db", "group_delay_ns")


def close_bracket(context: Context, recipe: Recipe, closing: Corrector, opening: Corrector | None) -> None:
    """Judges again, with `closing`, every DUT of the recipe that no calibration has followed yet."""
    records, closures = context.calibrations, []
    unclosed = context.results.unclosed_of_recipe(recipe)
    for opening_id, results in groupby(unclosed, key=lambda result: result.calibration_id):
        if opening is None or opening.calibration.id != opening_id:
            opening = Corrector(records, records.get(opening_id))
        # A contact that was bad at any time since may have been bad under the DUTs, even if it is good now.
        suspect = records.rejection_since(opening_id, Reason.SWITCH_UNIT_CHANGED)
        for result in results:
            closure = (
                _rejected(suspect) if suspect else _second_look(context, recipe, result, opening, closing)
            )
            closures.append((result, closure))
    context.results.close(closures)


def hold_brackets(context: Context, rejected: Calibration) -> None:
    """The bench is suspect, so this holds the open brackets of every recipe."""
    context.results.close([(result, _rejected(rejected)) for result in context.results.unclosed()])


def _rejected(calibration: Calibration) -> Closure:
    return Closure(
        calibration_id=calibration.id,
        reason=DoubtReason.CLOSING_CALIBRATION_REJECTED,
        message=f"The next calibration was rejected with {calibration.reason}.",
    )


def _second_look(
    context: Context, recipe: Recipe, result: Result, opening: Corrector, closing: Corrector
) -> Closure:
    if change := changed_hardware(opening.calibration, closing.calibration.instruments):
        return Closure(reason=DoubtReason.NO_CLOSING_CALIBRATION, message=f"Since the test, {change}.")
    raw, guard_band = context.results.raw_sweep(result.id), recipe.decision.guard_band
    first, second = opening.correct(raw), closing.correct(raw)
    steady = drifting = np.empty(0)
    if guard_band:
        # Drift need not run straight from one calibration to the other, so it widens the guard band.
        budget = opening.uncertainty.budget(raw, first)
        steady, drifting = budget.expanded, budget.with_drift(first, second).expanded
    verdicts = [
        verdict_of(
            limit,
            raw.frequencies_hz,
            second,
            steady if limit.quantity in DIFFERENCES else drifting,
            guard_band,
        )
        for limit in recipe.limits
    ]
    # Limits beyond the masks, such as a power reading, do not depend on the analyzer's calibration.
    verdicts += [limit.verdict for limit in result.limits[len(verdicts) :]]
    verdict = min(verdicts, key=WORST_FIRST.index)
    with np.errstate(all="ignore"):
        moved = power(second - first)
    drift = float(moved.max(where=np.isfinite(moved), initial=0) ** 0.5)
    closure = Closure(calibration_id=closing.calibration.id, verdict=verdict, drift=drift)
    if verdict is result.verdict:
        return closure
    # The limits that give the worse of the two verdicts.
    worse = min(verdict, result.verdict, key=WORST_FIRST.index)
    names = [
        old.name for old, new in zip(result.limits, verdicts, strict=True) if worse in (old.verdict, new)
    ]
    message = (
        f"{result.verdict} with the opening calibration, {verdict} with the closing one ({', '.join(names)})"
    )
    return closure.model_copy(update={"reason": DoubtReason.VERDICT_CHANGED, "message": message})
