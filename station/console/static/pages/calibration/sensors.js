// The power sensor's tables: the one in force, how it was verified, and the history.

import { StationError } from "../../api/calls.js";
import { action } from "../../ui/actions.js";
import { ask, checkField, field, textField } from "../../ui/dialog.js";
import { h, paint } from "../../ui/dom.js";
import { figure, frequency, moment, NONE, whole } from "../../ui/format.js";
import { bad, badge, callout, good, look, warn } from "../../ui/marks.js";
import { pager } from "../../ui/pager.js";
import { calibrationLink } from "../../ui/records.js";
import { address, card, facts, table } from "../../ui/widgets.js";
import { startRun } from "./commands.js";
import { sectionHeading } from "./common.js";

const sensorName = (update) => `${update.sensor_model} ${update.sensor_serial}`;
const decibels = (value) => Number(value).toFixed(3);

const HISTORY_COLUMNS = {
  Begun: (update) => moment(update.create_time),
  Sensor: sensorName,
  Adapter: (update) => update.adapter || NONE,
  Outcome: (update) => badge(look(update.state)),
  Note: (update) => [update.in_force && "In force. ", update.rollback_of && "A rollback. ", update.message],
};

const CHECK_COLUMNS = {
  Frequency: (check) => frequency(check.frequency_hz, 4),
  Predicted: (check) => decibels(check.predicted_db),
  Measured: (check) => decibels(check.measured_db),
  Allowed: (check) => `±${decibels(check.tolerance_db)}`,
  Outcome: (check) =>
    badge(
      Math.abs(check.measured_db - check.predicted_db) <= check.tolerance_db ? good("Pass") : bad("Fail"),
    ),
};

export function sensorsPage({ id }, reload) {
  const element = h(".page");
  const pages = pager("ListSensorUpdates", {}, reload);

  async function load() {
    const { sensor_updates: updates } = await pages.read();
    const shown =
      updates.find((update) => update.id === id) ?? updates.find(({ in_force }) => in_force) ?? updates[0];
    const href = (update) => address("calibration/sensors", { id: update.id });
    paint(
      element,
      sectionHeading(
        "calibration/sensors",
        action("UpdateSensor", "Update the table", updateSensor, { style: "primary" }),
      ),
      shown && details(shown),
      card(
        "History",
        table(updates, HISTORY_COLUMNS, { href, empty: "No sensor has had an update." }),
        pages.buttons(),
      ),
    );
  }

  return { element, load };
}

function details(update) {
  const rollBack = () =>
    ask({
      title: `Undo the update of ${moment(update.create_time)}?`,
      content: h("p", "The sensor gets back the data set and the table that it had before."),
      confirm: "Roll it back",
      style: "danger",
      submit: () => startRun("RollBackSensor", { sensor_update_id: update.id }),
    });
  const description = facts({
    Sensor: sensorName(update),
    Adapter: update.adapter,
    "Applied by": update.method,
    Table:
      update.points &&
      `${whole(update.points)} points, ${frequency(update.start_hz)} to ${frequency(update.stop_hz)}`,
    "Thinning error": figure(update.thinning_error_db, "dB", 2),
    Calibration: calibrationLink(update.calibration_id),
    "Table digest": update.table_digest.slice(0, 16),
  });
  const isUndoable = update.state === "SENSOR_UPDATE_STATE_APPLIED";
  return [
    update.warnings.map((warning) => callout(warn("Warning:"), warning)),
    h(
      ".columns",
      card(
        [update.in_force ? "Table in force " : "Table not in force ", badge(look(update.state))],
        description,
        isUndoable && h(".toolbar", action("RollBackSensor", "Roll back", rollBack, { style: "risky" })),
      ),
      card("Verification: the correction in dB", table(update.checks, CHECK_COLUMNS)),
    ),
  ];
}

function updateSensor() {
  ask({
    title: "Update the sensor's table",
    content: [
      textField("The adapter's name", "adapter"),
      field(
        "Its S2P file; without one, the station measures the adapter",
        h("input", { type: "file", name: "s2p" }),
      ),
      field("Its uncertainty file, if there is one", h("input", { type: "file", name: "uncertainty" })),
      checkField("Port 1 of the file faces the sensor", "flip"),
    ],
    confirm: "Update",
    submit: async ({ adapter, s2p, uncertainty, flip }) => {
      const files = { s2p: await base64(s2p), uncertainty: await base64(uncertainty) };
      await startRun("UpdateSensor", { adapter: adapter.trim(), flip: Boolean(flip), ...files });
    },
  });
}

async function base64(file) {
  // To the station, no bytes mean "measure it".
  if (file.name && !file.size) throw new StationError("INVALID_INPUT", `${file.name} is empty.`);
  return btoa(
    Array.from(new Uint8Array(await file.arrayBuffer()), (byte) => String.fromCharCode(byte)).join(""),
  );
}
