// Each state and verdict has a word, a shape and a tone, so that none is told by colour alone.

import { h, svg } from "./dom.js";
import { words } from "./format.js";

const DISC = "M12 1a11 11 0 1 0 0 22a11 11 0 1 0 0-22z";

// A filled outline, and the sign that is drawn on it.
const SHAPES = {
  tick: [DISC, "M6.8 12.4l3.5 3.5l6.9-7.3"],
  cross: ["M2 2h20v20h-20z", "M7.5 7.5l9 9M16.5 7.5l-9 9"],
  query: ["M12 0l12 12l-12 12l-12-12z", "M9.4 9.6a2.6 2.6 0 1 1 3.9 2.2q-1.3 .7-1.3 1.5M12 17v.1"],
  alert: ["M12 1l12 21h-24z", "M12 9v5.5M12 18.4v.1"],
  stop: ["M7.5 1h9l6.5 6.5v9l-6.5 6.5h-9l-6.5-6.5v-9z", "M12 6.5v7M12 17.5v.1"],
  clock: [DISC, "M12 6.5v5.8l3.7 2.2"],
  play: [DISC, "M10 8l6 4l-6 4z"],
  pause: [DISC, "M9.3 8v8M14.7 8v8"],
  rest: [DISC, "M7.5 12h9"],
  arrow: [DISC, "M6.5 12h11M13 7.5l4.5 4.5l-4.5 4.5"],
};

const LOOKS = {
  VERDICT_PASS: ["Pass", "tick", "good"],
  VERDICT_FAIL: ["Fail", "cross", "bad"],
  VERDICT_INCONCLUSIVE: ["Inconclusive", "query", "warn"],
  DISPOSITION_PENDING: ["Pending", "clock", "plain"],
  DISPOSITION_RELEASED: ["Released", "tick", "good"],
  DISPOSITION_HELD: ["Held", "alert", "warn"],
  STATE_STARTING: ["Starting", "clock", "plain"],
  STATE_IDLE: ["Idle", "rest", "plain"],
  STATE_RUNNING: ["Running", "play", "busy"],
  STATE_PAUSING: ["Pausing", "pause", "warn"],
  STATE_PAUSED: ["Paused", "pause", "warn"],
  STATE_ABORTING: ["Aborting", "alert", "warn"],
  STATE_FAULTED: ["Fault", "stop", "bad"],
  STATE_STOPPING: ["Stopping", "clock", "plain"],
  STATE_STOPPED: ["Stopped", "rest", "plain"],
  SENSOR_UPDATE_STATE_LOADING: ["Loading", "clock", "busy"],
  SENSOR_UPDATE_STATE_APPLIED: ["Applied", "tick", "good"],
  SENSOR_UPDATE_STATE_UNCHANGED: ["Unchanged", "tick", "plain"],
  SENSOR_UPDATE_STATE_RESTORED: ["Failed, restored", "cross", "bad"],
};

export const good = (word) => ({ word, shape: "tick", tone: "good" });
export const bad = (word) => ({ word, shape: "cross", tone: "bad" });
export const warn = (word) => ({ word, shape: "alert", tone: "warn" });
export const waiting = (word) => ({ word, shape: "clock", tone: "plain" });

/** The look of one of the API's enum values. */
export function look(value) {
  const [word, shape, tone] = LOOKS[value] ?? [words(value), "rest", "plain"];
  return { word, shape, tone };
}

export function stateLook(status) {
  const isAsking = status.prompt && status.state === "STATE_RUNNING";
  return isAsking ? { word: "Your turn", shape: "arrow", tone: "warn" } : look(status.state);
}

export function calibrationLook({ accepted, revocation }) {
  return revocation ? bad("Revoked") : accepted ? good("Accepted") : bad("Rejected");
}

export function icon(shape) {
  const [outline, sign] = SHAPES[shape];
  const paths = [svg("path.outline", { d: outline }), svg("path.sign", { d: sign })];
  return svg("svg.icon", { viewBox: "0 0 24 24", "aria-hidden": "true" }, paths);
}

export function badge({ word, shape, tone }) {
  return h(`span.badge.${tone}`, icon(shape), word);
}

export function callout({ word, shape, tone }, ...content) {
  return h(`.callout.${tone}`, icon(shape), h("div", h("strong", word), " ", content));
}
