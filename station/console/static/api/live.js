// The station's status, kept fresh.
//
// It is polled: steps and expiries make no events, a silent link must be noticed, and an open stream in each tab
// would use up the six connections that a browser allows one host.

import { call } from "./calls.js";

const BUSY_POLL_MS = 200;
const QUIET_POLL_MS = 700;
const SILENCE_MS = 4000;

/** `link` is "connecting", "up", "lost" or "signed-out". `status` stays as it was last heard. */
export const live = { link: "connecting", status: null, caller: "", role: "", error: null };

let wake = () => {};
let isWanted = false;

export async function follow(onPoll) {
  for (;;) {
    isWanted = false;
    await poll();
    onPoll();
    if (isWanted) continue;
    await new Promise((resolve) => {
      wake = resolve;
      // Without credentials, asking again would only fill the station's log.
      if (live.link !== "signed-out") setTimeout(resolve, live.status?.run ? BUSY_POLL_MS : QUIET_POLL_MS);
    });
  }
}

export function pollNow() {
  isWanted = true;
  wake();
}

/** By the station's clock, since a panel's may be wrong. */
export function nowMs() {
  return Date.parse(live.status.time);
}

async function poll() {
  try {
    Object.assign(live, await call("GetStatus", {}, SILENCE_MS), { link: "up", error: null });
  } catch (error) {
    Object.assign(live, { link: error.reason === "UNAUTHENTICATED" ? "signed-out" : "lost", error });
  }
}
