// The latest results, prompts and ended run, gathered from the station's events.

import { call, listAll } from "../../api/calls.js";
import { live } from "../../api/live.js";

const LOOK_BACK_EVENTS = 200;
const KEPT_RESULTS = 4;

export function recentEvents() {
  let seen = 0;
  const recent = { results: [], lot: null, prompts: [], endedRun: null, load };

  async function load() {
    const last = Number(live.status.last_event_number);
    const after_number = Math.max(seen, last - LOOK_BACK_EVENTS);
    let { results } = recent;
    const events = await listAll("ListEvents", "events", {
      after_number,
      kinds: ["result", "prompt", "run"],
    });
    const news = events.filter(({ number }) => Number(number) <= last);
    for (const { result } of news) if (result) results = [result, ...results].slice(0, KEPT_RESULTS);
    // Fetched before anything is shown, so that a verdict never appears without its lot's doubts.
    const lot = results.length ? (await call("GetLot", { lot_id: results[0].lot_id })).lot : null;
    for (const { prompt, run } of news) {
      if (prompt)
        recent.prompts = [...recent.prompts.filter(({ run_id }) => run_id === prompt.run_id), prompt];
      if (run?.end_time) recent.endedRun = run;
    }
    Object.assign(recent, { results, lot });
    seen = last;
  }

  return recent;
}
