"""Gives a recipe a calibration: measures until one is accepted, and closes the bracket behind it."""

from collections.abc import Callable

import numpy as np

from hal.interfaces import Item
from metrology.calibration import Reason
from metrology.errors import Refused
from sequences.bracket import close_bracket, hold_bracket
from sequences.context import Context
from sequences.correction import Corrector
from sequences.forecast import forecast_life
from sequences.kit_calibration import REMEDY, measure_manual
from sequences.recipe import Recipe
from sequences.records import Calibration
from sequences.transfer import measure_transfer
from sequences.validity import (
    NEW_FUNDAMENTAL,
    ActiveCalibration,
    remaining_s,
    require_serves,
    usable_fundamental,
)

REMEDIES: dict[str, str] = {
    Reason.NO_THROUGH: "Check that the through, and nothing else, is between the test ports.",
    Reason.SWITCH_STUCK: "Check the switch unit's control cable and relays.",
    Reason.SWITCH_UNIT_CHANGED: f"Check the switch unit's contacts and the test-port connectors. {NEW_FUNDAMENTAL}",
    Reason.DRIFT_EXCEEDED: "Check that the right through is connected. If it is, and a cable was moved or "
    "replaced, an engineer can accept the change: `station calibrate confirm-through`.",
    Reason.VERIFICATION_FAILED: f"Check the through and the check device. If either was replaced: {NEW_FUNDAMENTAL}",
}


def valid_calibration(context: Context, recipe: Recipe) -> ActiveCalibration | None:
    active = context.active.get(recipe.name)
    power_ons = context.bench.analyzer.power_ons
    return (
        active if active and active.is_valid(recipe, context.calibrations, context.clock, power_ons) else None
    )


def ensure_calibrated(context: Context, recipe: Recipe) -> ActiveCalibration:
    return valid_calibration(context, recipe) or calibrate(context, recipe)


def calibrate(context: Context, recipe: Recipe) -> ActiveCalibration:
    """Raises `Refused` if every attempt is rejected; the DUTs since the last good one are then held."""
    policy = recipe.calibration
    context.flush()
    opening = context.active.pop(recipe.name, None)
    if manual := policy.manual:
        longest_s = float("inf")
        attempts = _attempts(context, policy.remeasure, lambda n: measure_manual(context, recipe, manual, n))
    else:
        fundamental = _fundamental(context)
        require_serves(context.calibrations, fundamental, recipe)
        longest_s = remaining_s(fundamental, context.clock)
        attempts = _attempts(
            context,
            policy.remeasure,
            lambda n: measure_transfer(
                context, fundamental, recipe.sweep, policy.limits, n, recipe=recipe.name
            ),
        )
    calibration, power_ons = attempts[-1], context.bench.analyzer.power_ons

    # A contact that changed between two attempts may have changed under the DUTs too.
    suspects = [attempt for attempt in attempts if attempt.reason == Reason.SWITCH_UNIT_CHANGED]
    if suspects or not calibration.accepted:
        hold_bracket(context, recipe, suspects[0] if calibration.accepted else calibration)
    _require_accepted(calibration)

    corrector = Corrector(context.calibrations, calibration)
    close_bracket(context, recipe, corrector, opening.corrector if opening else None)
    if context.uploads_terms:
        _upload(context, corrector, policy.limits.residual)
    life_s, forecast = forecast_life(context, recipe, calibration)
    active = ActiveCalibration(recipe, corrector, min(life_s, longest_s), forecast, power_ons)
    context.active[recipe.name] = active
    return active


def calibrate_full_band(context: Context, confirmation: str = "") -> Corrector:
    """A transfer on the fundamental's own sweep. With a `confirmation` it is every recipe's new baseline."""
    fundamental, limits = _fundamental(context), context.settings.limits
    if confirmation:
        context.active.clear()
        context.bench.fixture.forget()

    def measure(attempt: int) -> Calibration:
        return measure_transfer(
            context, fundamental, fundamental.sweep, limits, attempt, confirmation=confirmation
        )

    return Corrector(context.calibrations, _require_accepted(_attempts(context, 1, measure)[-1]))


def _fundamental(context: Context) -> Calibration:
    return usable_fundamental(
        context.calibrations, context.clock, context.instruments, context.bench.switch.port
    )


def _attempts(context: Context, remeasure: int, measure: Callable[[int], Calibration]) -> list[Calibration]:
    attempts: list[Calibration] = []
    for attempt in range(1, remeasure + 2):
        if attempts and (context.attended or context.bench.fixture.is_automatic(Item.THROUGH)):
            # Connect the through anew: a bad connection is the likeliest cause.
            context.bench.fixture.forget()
        context.warm_up()
        power_ons = context.bench.analyzer.power_ons
        calibration = measure(attempt)
        attempts.append(calibration)
        if calibration.rebaselined or not calibration.accepted:
            # The bench has changed or is suspect, under every other recipe's calibration too.
            context.active.clear()
        if calibration.accepted and power_ons == context.bench.analyzer.power_ons:
            return attempts
    if calibration.accepted:
        raise Refused(
            "ANALYZER_RESTARTED", "The analyzer restarted during the calibration.", "Check its power."
        )
    return attempts


def _require_accepted(calibration: Calibration) -> Calibration:
    if not calibration.accepted:
        remedy = REMEDIES.get(calibration.reason, REMEDY) if calibration.fundamental_id else REMEDY
        raise Refused(calibration.reason, calibration.message, remedy)
    return calibration


def _upload(context: Context, corrector: Corrector, tolerance: float) -> None:
    """Installs the terms in the analyzer, and proves that it corrects as the station does.

    The two differ by the noise of the switch terms, which the analyzer's terms hold and the station measures anew.
    """
    analyzer, settings = context.bench.analyzer, corrector.calibration.sweep

    def upload_and_compare() -> float:
        context.bench.switch.select(0)
        analyzer.upload(settings, corrector.terms.twelve_terms(analyzer.sweep(settings).switch_terms))
        raw, theirs = analyzer.sweep_corrected(settings)
        return float(np.abs(theirs - corrector.correct(raw)).max())

    difference = context.step("upload error terms", upload_and_compare)
    if not difference <= tolerance:
        raise Refused(
            "UPLOAD_MISMATCH",
            f"With the uploaded terms the analyzer's corrected sweep is {difference:.2g} from the station's.",
            "Do not trust the analyzer's screen. Run `station doctor`, or set upload_terms = false.",
        )
