// The period as lanes of marks along a time axis.

import { h } from "../../ui/dom.js";
import { clock, day, HOUR_MS } from "../../ui/format.js";
import { icon } from "../../ui/marks.js";

const LANES = ["Lots", "Calibrations", "Retries", "Faults", "Other"];
const MOST_TICKS = 12;

export function timeline(happenings, sinceMs, nowMs) {
  const share = (ms) => (100 * (Math.max(ms, sinceMs) - sinceMs)) / (nowMs - sinceMs);
  const at = (ms) => `left: ${share(ms).toFixed(2)}%;`;
  const ticks = tickTimes(sinceMs, nowMs);

  function mark({ startMs, endMs, look, text, href, isRoutine }) {
    const title = `${clock(startMs)} ${look.word}. ${text}`;
    const width = endMs ? `width: ${(share(endMs) - share(startMs)).toFixed(2)}%` : "";
    const classes = `${endMs ? "span.solid" : "point"}.${look.tone}${isRoutine ? ".routine" : ""}`;
    return h(
      `a.mark.${classes}`,
      { href, title, "aria-label": title, style: at(startMs) + width },
      icon(look.shape),
    );
  }

  const lane = (name) => [
    h("span.label", name),
    h(
      ".lane",
      { role: "group", "aria-label": name },
      ticks.map((ms) => h("i", { style: at(ms) })),
      happenings.filter((each) => each.lane === name).map(mark),
    ),
  ];
  const tickLabel = (ms) =>
    h("span", { style: at(ms) }, clock(ms) === "00:00" ? day(ms).slice(5) : clock(ms));
  return h(".timeline", LANES.map(lane), h("span"), h(".axis", ticks.map(tickLabel)));
}

function tickTimes(sinceMs, nowMs) {
  const stepH = Math.ceil((nowMs - sinceMs) / HOUR_MS / MOST_TICKS);
  const ticks = [];
  for (let ms = new Date(sinceMs).setMinutes(60, 0, 0); ms < nowMs; ms += HOUR_MS) {
    if (new Date(ms).getHours() % stepH === 0) ticks.push(ms);
  }
  return ticks;
}
