"""Changes a sensor's data set so that it ends up either verified or as it was."""

from collections.abc import Callable

from hal.errors import BadReply, CommandRejected, DeviceError, InstrumentError
from hal.interfaces import PowerSensor
from hal.sensors.records import DataSet, SensorInfo
from metrology.errors import InputError, Refused
from sequences.context import Context
from sequences.records import new_id
from sequences.sensor.records import SensorUpdate, UpdateState

CUT_SHORT = ("INTERRUPTED", "The update was cut short.")


def sensor_of(context: Context) -> PowerSensor:
    if context.bench.sensor is None:
        raise InputError("the station file has no [sensor] table")
    return context.bench.sensor


def identify(context: Context) -> SensorInfo:
    """Finds out which sensor is there, and first undoes any update of it that was cut short."""
    sensor = sensor_of(context)
    if context.sensors.unfinished():
        context.sensor_step("restore the sensor", lambda: restore_unfinished(context))
    return context.step("identify the sensor", sensor.describe)


def restore_unfinished(context: Context) -> None:
    serial = sensor_of(context).connect().serial
    for update in context.sensors.unfinished():
        if update.sensor_serial == serial:
            _restore(context, update.id, *CUT_SHORT)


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
        factory_calibration=info.factory_calibration,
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
        cause = (error.reason, str(error)) if isinstance(error, InstrumentError | Refused) else CUT_SHORT
        with context.uninterruptible():
            restored = context.sensor_step("restore the sensor", lambda: _restore(context, update.id, *cause))
        if isinstance(error, InstrumentError | Refused):
            raise Refused(error.reason, restored.message, error.remedy) from error
        raise


def note_writing(context: Context, update: SensorUpdate) -> None:
    """Call it before anything may write to the sensor. Only then does a failure need the backup."""
    context.sensors.save(update.model_copy(update={"may_have_written": True}))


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
        note_writing(context, rollback)
        context.step("load the old data set", lambda: sensor_of(context).restore(old))
        table = {}
        # The earlier table counts again only if this is the data set that it was verified with.
        if undone.previous_id and records.get(undone.previous_id).data_set_digest == undone.backup_digest:
            table = dict(records.get(undone.previous_id))
        own = {name: getattr(rollback, name) for name in rollback.model_fields_set}
        return SensorUpdate.model_validate(table | own | {"state": UpdateState.APPLIED})

    return change_or_restore(context, rollback, change)


def _restore(context: Context, update_id: str, reason: str, cause: str) -> SensorUpdate:
    sensor, update = sensor_of(context), context.sensors.get(update_id)
    digest, outcome = update.backup_digest, "The sensor has its old data set."
    if update.may_have_written and _was_recalibrated(sensor, update):
        digest, outcome = "", "The sensor has been recalibrated since, so its data set is left as it is."
    elif update.may_have_written:
        sensor.restore(DataSet(update.sensor_serial, context.sensors.file(digest)))
    ending = {"state": UpdateState.RESTORED, "reason": reason, "message": f"{cause.rstrip('.')}. {outcome}"}
    return context.sensors.save(update.model_copy(update=ending | {"data_set_digest": digest}))


def _was_recalibrated(sensor: PowerSensor, update: SensorUpdate) -> bool:
    """The data set also holds the factory's calibration, which the backup would undo."""
    try:
        now = sensor.describe().factory_calibration
    except (CommandRejected, DeviceError, BadReply):
        # A half-written data set may leave the sensor unable to say.
        return False
    return bool(now and update.factory_calibration and now > update.factory_calibration)
