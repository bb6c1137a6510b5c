"""Which sequence each kind of run performs."""

from collections.abc import Callable, Mapping
from importlib.metadata import EntryPoint, entry_points

from metrology.calibration import Method
from metrology.errors import Refused
from sequences.context import Context
from sequences.kit_calibration import calibrate_fundamental
from sequences.lot import run_lot
from sequences.recalibration import calibrate, confirm_through
from station.records import Run, RunKind

ENTRY_POINT_GROUP = "autokal_station.sequences"

CustomSequence = Callable[[Context, Mapping[str, str]], Mapping[str, object] | None]


def perform(context: Context, run: Run) -> dict[str, str]:
    """Returns the run's outputs. `run` is as it stood in the queue."""
    parameters = run.parameters
    match run.kind:
        case RunKind.LOT:
            recipe = context.library.recipe(run.recipe, run.recipe_version)
            run_lot(context, run.lot_id, recipe, resumed=run.start_time is not None)
            return {}
        case RunKind.CALIBRATION if run.recipe:
            active = calibrate(context, context.library.recipe(run.recipe, run.recipe_version))
            return {"calibration_id": active.corrector.calibration.id}
        case RunKind.CALIBRATION:
            return {"calibration_id": confirm_through(context, parameters["confirmation"]).id}
        case RunKind.FUNDAMENTAL:
            kit, method, isolation = parameters["kit"], Method(parameters["method"]), parameters["isolation"]
            return {"calibration_id": calibrate_fundamental(context, kit, method, isolation=isolation).id}
        case _:
            sequence: CustomSequence = custom_sequence(parameters["sequence"]).load()
            outputs = sequence(context, parameters["parameters"]) or {}
            return {str(key): str(value) for key, value in outputs.items()}


def can_start_again(run: Run) -> bool:
    """Whether the run stays queued after a fault or a restart.

    The others rest on what a person did or vouched for at the time, or on code that the station does not know.
    """
    return bool(run.recipe) and run.kind in (RunKind.LOT, RunKind.CALIBRATION)


def custom_sequence(name: str) -> EntryPoint:
    installed = entry_points(group=ENTRY_POINT_GROUP)
    if name not in installed.names:
        names = ", ".join(sorted(installed.names)) or "none"
        raise Refused("NOT_FOUND", f"There is no sequence {name!r}. Installed: {names}.")
    return installed[name]
