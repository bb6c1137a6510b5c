// A recipe's transfer calibrations over time: each check against its limit, and when the next one is due.

import { moment } from "../ui/format.js";
import { COLOURS, plot } from "./plot.js";

const SERIES = [
  ["creep", "Creep since the fundamental", COLOURS.second, "square"],
  ["drift", "Drift since the last one", COLOURS.first, "circle"],
  ["residual", "Residual", COLOURS.third, "diamond"],
];

// Plotly has no time zones, so it gets the panel's wall time.
const wallTime = (time) => `${moment(time)}:${String(new Date(time).getSeconds()).padStart(2, "0")}`;

/** `calibrations` are oldest first. */
export function plotDrift(element, calibrations, { expire_time, error_budget }) {
  const data = [];
  const shapes = [];
  const level = (y, color, text) => ({
    type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y,
    line: { color, width: 1.5, dash: "dash" },
    label: { text, textposition: "start", font: { size: 13, color } },
  });
  const failures = [];
  for (const [check, name, color, symbol] of SERIES) {
    const points = calibrations.flatMap(({ create_time, checks }) =>
      checks.filter((each) => each.name === check).map((each) => ({ ...each, x: wallTime(create_time) })),
    );
    if (!points.length) continue;
    const passed = points.filter((point) => point.passed);
    failures.push(...points.filter((point) => !point.passed));
    data.push({ ...columns(passed), name, mode: "lines+markers", line: { color }, marker: { symbol, size: 8 } });
    shapes.push(level(points.at(-1).limit, color, `${check} limit`));
  }
  data.push({ ...columns(failures), name: "Failed", mode: "markers", marker: { symbol: "x", size: 12, color: COLOURS.limit } });
  if (error_budget) shapes.push(level(error_budget, COLOURS.ink, "error budget"));
  if (expire_time) {
    const x = wallTime(expire_time);
    const label = { text: "next due", textposition: "start", textangle: 0, xanchor: "right", yanchor: "bottom", font: { size: 13 } };
    shapes.push({ type: "line", yref: "paper", x0: x, x1: x, y0: 0, y1: 1, line: { color: COLOURS.ink, dash: "dot" }, label });
  }
  const yaxis = { type: "log", dtick: 1, exponentformat: "none", title: { text: "Worst figure (linear)" } };
  return plot(element, data, { shapes, xaxis: { type: "date" }, yaxis });
}

function columns(points) {
  return { x: points.map(({ x }) => x), y: points.map(({ value }) => value) };
}
