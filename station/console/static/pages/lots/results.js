// A result as a row of a table.

import { moment } from "../../ui/format.js";
import { badge, good, look, waiting, warn } from "../../ui/marks.js";
import { worstMargin } from "../../ui/records.js";

export const RESULT_COLUMNS = {
  Serial: (result) => result.serial,
  Verdict: (result) => badge(look(result.verdict)),
  "Second look": (result) => badge(secondLook(result)),
  "Nearest limit": worstMargin,
  Tested: (result) => moment(result.create_time),
};

/** What the closing calibration made of the verdict. */
export function secondLook({ closure, superseded }) {
  if (superseded) return { word: "Retested", shape: "arrow", tone: "plain" };
  if (!closure) return waiting("To come");
  if (closure.reason) return warn("In doubt");
  return closure.calibration_id
    ? { ...good("Agrees"), tone: "plain" }
    : { word: "None", shape: "rest", tone: "plain" };
}
