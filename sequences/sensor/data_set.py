"""Changes a sensor's data set so that it ends up either verified or as it was."""

from collections.abc import Callable

from hal.errors import InstrumentError
from hal.interfaces import PowerSensor
from hal.sensors.records import DataSet, SensorInfo
from metrology.errors import InputError, Refused
from sequences.context import Context
from sequences.records import new_id
from sequences.sensor.records import SensorUpdate, UpdateState


def sensor_of(context: Context) -> PowerSensor:
    if context.bench.sensor is None:
        raise InputError("the station file has no [sensor] table")
    return context.bench.sensor


def identify(context: Context) -> SensorInfo:
    """Finds out which sensor is there, and first undoes any update of it that was cut short."""
    sensor = sensor_of(context)
    if context.sensors.unfinished():
        context.step("restore the sensor", lambda: restore_unfinished(context))
    return context.step("identify the sensor", sensor.describe)


def restore_unfinished(context: Context) -> None:
    sensor = sensor_of(context)
    serial = sensor.connect().serial
    for update in context.sensors.unfinished():
        if update.sensor_serial == serial:
            sensor.restore(DataSet(serial, context.sensors.file(update.backup_digest)))
            _record_restored(context, update, "INTERRUPTED", "The update was cut short.")


def back_up(context: Context, info: SensorInfo) -> SensorUpdate:
    """Stores the sensor's data set, and returns the blank record of an update."""
    data_set = context.step("back up the sensor", sensor_of(context).backup)
    previous = context.sensors.in_force(info.serial)
    return SensorUpdate(
        id=new_id("upd"),
        state=UpdateState.LOADING,
        create_time=context.clock.now(),
        run_id=context.run_id,
        sensor_model=info.model,
        sensor_serial=info.serial,
        backup_digest=context.sensors.put_file(data_set.content),
        previous_id=previous.id if previous else "",
    )


def change_or_restore(
    context: Context, update: SensorUpdate, change: Callable[[], SensorUpdate]
) -> SensorUpdate:
    """`change` returns the finished record. The unfinished one is on disk first, for a restart to find."""
    sensor = sensor_of(context)
    context.sensors.save(update)
    try:
        changed = change()
        data_set = context.step("read the sensor back", sensor.backup)
        return context.sensors.save(changed.model_copy(update={"data_set_digest": data_set.sha256}))
    except BaseException as error:
        backup = DataSet(update.sensor_serial, context.sensors.file(update.backup_digest))
        with context.uninterruptible():
            context.step("restore the sensor", lambda: sensor.restore(backup))
        if not isinstance(error, InstrumentError | Refused):
            _record_restored(context, update, "INTERRUPTED", "The update was cut short.")
            raise
        restored = _record_restored(context, update, error.reason, str(error))
        raise Refused(error.reason, restored.message, error.remedy) from error


def roll_back(context: Context, update_id: str) -> SensorUpdate:
    """Gives the sensor the data set and the table that it had before an update."""
    records, undone = context.sensors, context.sensors.get(update_id)
    info = identify(context)
    if info.serial != undone.sensor_serial:
        raise Refused(
            "WRONG_SENSOR", f"The update is of sensor {undone.sensor_serial}, but {info.serial} is connected."
        )
    rollback = back_up(context, info).model_copy(update={"rollback_of": undone.id})
    history = records.since(undone)
    # The data set also holds the factory's calibration, which an old backup would wipe out.
    if [update.data_set_digest for update in history] != [
        update.backup_digest for update in (*history[1:], rollback)
    ]:
        raise Refused(
            "SENSOR_CHANGED",
            f"Something else has written to sensor {info.serial} since that update, perhaps a recalibration.",
            "Make a new update in place of a rollback.",
        )

    def change() -> SensorUpdate:
        old = DataSet(info.serial, records.file(undone.backup_digest))
        context.step("load the old data set", lambda: sensor_of(context).restore(old))
        table = {}
        # The earlier table counts again only if this is the data set that it was verified with.
        if undone.previous_id and records.get(undone.previous_id).data_set_digest == undone.backup_digest:
            table = dict(records.get(undone.previous_id))
        own = {name: getattr(rollback, name) for name in rollback.model_fields_set}
        return SensorUpdate.model_validate(table | own | {"state": UpdateState.APPLIED})

    return change_or_restore(context, rollback, change)


def _record_restored(context: Context, update: SensorUpdate, reason: str, cause: str) -> SensorUpdate:
    message = f"{cause.rstrip('.')}. The sensor has its old data set."
    outcome = {"state": UpdateState.RESTORED, "reason": reason, "message": message}
    return context.sensors.save(update.model_copy(update=outcome | {"data_set_digest": update.backup_digest}))
