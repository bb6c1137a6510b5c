// Last night: what the station did while nobody watched.

import { call, listAll } from "../../api/calls.js";
import { nowMs } from "../../api/live.js";
import { h, paint } from "../../ui/dom.js";
import { clock, count, duration, HOUR_MS, moment, whole } from "../../ui/format.js";
import { badge } from "../../ui/marks.js";
import { testedCount, verdictCounts, yieldOf } from "../../ui/records.js";
import { address, card, choices, heading, table, tile } from "../../ui/widgets.js";
import { EVENT_KINDS, folded, happenings } from "./happenings.js";
import { timeline } from "./timeline.js";

const PERIODS_H = [8, 16, 24, 72];
const USUAL_PERIOD_H = 16;
const LISTED = 200;

export function nightPage({ hours }) {
  const element = h(".page");
  const periodH = PERIODS_H.find((each) => each === Number(hours)) ?? USUAL_PERIOD_H;
  const link = (each) => address("night", { hours: each });
  const sinceMs = () => nowMs() - periodH * HOUR_MS;
  let events = [];
  let summary, drawnKey;

  async function load() {
    const since_time = new Date(sinceMs()).toISOString();
    const request = { since_time, kinds: EVENT_KINDS, after_number: events.at(-1)?.number };
    const [news, latest] = await Promise.all([
      listAll("ListEvents", "events", request),
      call("GetSummary", { since_time }),
    ]);
    events = [...events, ...news].filter(({ time }) => Date.parse(time) >= sinceMs());
    [summary, drawnKey] = [latest, null];
  }

  function draw() {
    if (drawnKey === moment(nowMs())) return;
    drawnKey = moment(nowMs());
    const all = happenings(events, summary, sinceMs(), nowMs());
    const notable = folded(all.filter(({ isRoutine }) => !isRoutine)).reverse();
    const columns = {
      When: ({ startMs }) => moment(startMs),
      What: ({ look }) => badge(look),
      Detail: ({ text, times, lastMs }) => [
        times > 1 && h("strong", `${times} times until ${clock(lastMs)}. `),
        text,
      ],
    };
    paint(
      element,
      heading(
        "Last night",
        choices(
          PERIODS_H.map((each) => [`${each} h`, link(each)]),
          link(periodH),
        ),
      ),
      tiles(summary, all),
      h("section.card", timeline(all, sinceMs(), nowMs())),
      card(
        "Worth a look",
        table(notable.slice(0, LISTED), columns, { href: ({ href }) => href, empty: "Nothing went wrong." }),
        notable.length > LISTED && h("p.quiet", `The latest ${LISTED} of ${whole(notable.length)}.`),
      ),
    );
  }

  return { element, load, draw };
}

function tiles(summary, all) {
  const total = (counts) => Object.values(counts).reduce((sum, each) => sum + each, 0);
  const lots = (disposition) => summary.lots.filter((lot) => lot.disposition === disposition).length;
  const faults = all.filter(({ lane }) => lane === "Faults");
  const downMs = total(faults.map(({ startMs, endMs }) => endMs - startMs));
  return h(
    ".tiles",
    tile(
      "Lots",
      whole(summary.lots.length),
      `${lots("DISPOSITION_RELEASED")} released, ${lots("DISPOSITION_HELD")} held`,
    ),
    tile(`Yield of ${count(testedCount(summary), "test")}`, yieldOf(summary), verdictCounts(summary)),
    tile(
      "Calibrations",
      whole(summary.accepted_calibrations),
      `and ${total(summary.rejected_calibrations)} rejected`,
    ),
    tile("Retries", whole(total(summary.retries))),
    tile("Faults", whole(faults.length), faults.length ? `stopped for ${duration(downMs)}` : ""),
  );
}
