// Every calibration, the rejected ones too.

import { h, paint } from "../../ui/dom.js";
import { figure, moment, NONE, words } from "../../ui/format.js";
import { badge, calibrationLook } from "../../ui/marks.js";
import { pager } from "../../ui/pager.js";
import { calibrationAddress } from "../../ui/records.js";
import { address, choices, table } from "../../ui/widgets.js";
import { sectionHeading } from "./common.js";

const KINDS = { All: "", Fundamental: "fundamental", Transfer: "transfer", Manual: "manual" };

const checkFigure = (name) => (calibration) =>
  figure(calibration.checks.find((check) => check.name === name)?.value, "", 2);

const COLUMNS = {
  Made: (calibration) => moment(calibration.create_time),
  Kind: (calibration) => words(calibration.kind, "CALIBRATION_KIND_"),
  Recipe: (calibration) => calibration.recipe || NONE,
  Outcome: (calibration) => badge(calibrationLook(calibration)),
  Drift: checkFigure("drift"),
  Residual: checkFigure("residual"),
  Note: ({ reason, rebaselined, warnings }) => words(reason) || (rebaselined ? "New baseline" : warnings[0]),
};

export function historyPage({ kind = "" }, reload) {
  const element = h(".page");
  const pages = pager(
    "ListCalibrations",
    { kind: `CALIBRATION_KIND_${kind.toUpperCase() || "UNSPECIFIED"}` },
    reload,
  );
  const link = (value) => address("calibration/history", { kind: value });

  async function load() {
    const { calibrations } = await pages.read();
    paint(
      element,
      sectionHeading(
        "calibration/history",
        choices(
          Object.entries(KINDS).map(([label, value]) => [label, link(value)]),
          link(kind),
        ),
      ),
      h(
        "section.card",
        table(calibrations, COLUMNS, { href: ({ id }) => calibrationAddress(id) }),
        pages.buttons(),
      ),
    );
  }

  return { element, load };
}
