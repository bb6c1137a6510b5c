// What the calibration pages share: their heading, and the table of checks.

import { h } from "../../ui/dom.js";
import { figure, frequency, words } from "../../ui/format.js";
import { bad, badge, good } from "../../ui/marks.js";
import { address, bar, choices, heading, table, toolbar } from "../../ui/widgets.js";

const SECTIONS = {
  Overview: "calibration",
  History: "calibration/history",
  "Sensor tables": "calibration/sensors",
};

export function sectionHeading(page, ...buttons) {
  const links = Object.entries(SECTIONS).map(([label, each]) => [label, address(each)]);
  return heading("Calibration", choices(links, address(page)), toolbar(buttons));
}

export function checksTable(checks) {
  // A check does not say which side of its limit is good, but its outcome shows it.
  const isCeiling = ({ value, limit, passed }) => passed === value <= limit;
  const used = (check) => (isCeiling(check) ? check.value / check.limit : check.limit / check.value);
  return table(checks, {
    Check: (check) => words(check.name),
    Outcome: (check) => badge(check.passed ? good("Pass") : bad("Fail")),
    Figure: (check) => figure(check.value),
    Limit: (check) => `${isCeiling(check) ? "at most" : "at least"} ${figure(check.limit)}`,
    "Share of the limit": (check) =>
      h(
        ".gauge",
        check.passed ? `${Math.round(100 * used(check))} %` : "over",
        bar({ [check.passed ? "busy" : "bad"]: used(check) }, 1),
      ),
    "Worst at": (check) => frequency(check.frequency_hz),
  });
}
