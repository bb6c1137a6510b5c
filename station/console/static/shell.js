// What surrounds every page: the tabs, the station's state, and the word that the connection is lost.

import { live, pollNow } from "./api/live.js";
import { forgetToken, readToken } from "./api/token.js";
import { signInForm } from "./pages/sign-in.js";
import { messages } from "./ui/actions.js";
import { h, paint } from "./ui/dom.js";
import { clock, moment, words } from "./ui/format.js";
import { badge, callout, icon, look, stateLook } from "./ui/marks.js";
import { address } from "./ui/widgets.js";

const TABS = { operate: "Operate", lots: "Lots", calibration: "Calibration", night: "Last night" };

export const stage = h("main");
const header = h("header");
const alerts = h(".alerts", { role: "alert" });
const door = h(".door");

document.body.append(header, alerts, door, stage, messages);

export function drawShell(tab) {
  const { link, status } = live;
  const isUp = link === "up";
  const state = isUp ? stateLook(status) : { word: link === "lost" ? "No connection" : "Signed out" };
  document.title = `${state.word} · ${status?.station ?? "Station console"}`;
  document.body.dataset.link = link;
  stage.inert = !isUp;

  const tabLink = ([page, label]) =>
    h("a", { href: address(page), "aria-current": page === tab && "page" }, label);
  paint(
    header,
    h("strong.station", status?.station ?? "Station console"),
    link !== "signed-out" && h("nav", { "aria-label": "Pages" }, Object.entries(TABS).map(tabLink)),
    isUp && h(".session", tab !== "operate" && badge(state), caller(), h("time", clock(status.time))),
  );
  paint(alerts, link === "lost" && lost(), isUp && tab !== "operate" && summons(status));
  if (link !== "signed-out") door.replaceChildren();
  else if (!door.firstChild) {
    door.append(signInForm());
    door.querySelector("input").focus();
  }
}

function caller() {
  const name = live.caller !== "anonymous" && h("span.caller", `${live.caller} (${live.role})`);
  return [name, readToken() && h("button", { type: "button", onclick: signOut }, "Sign out")];
}

function signOut() {
  forgetToken();
  pollNow();
}

function lost() {
  const { error, status } = live;
  const lines = [
    !error.isOutage && `${error.message} ${error.remedy} `,
    status && `What you see is from ${moment(status.time)}, and the station may still be working. `,
    "Reconnecting by itself.",
  ];
  return h(
    ".lost.solid.bad",
    icon("stop"),
    h("div", h("strong", "No connection to the station"), h("p", lines)),
  );
}

function summons(status) {
  const link = h("a", { href: address("operate") }, "Go to Operate");
  if (status.prompt) return callout(stateLook(status), status.prompt.instruction, " ", link);
  return status.fault && callout(look("STATE_FAULTED"), `${words(status.fault.reason)}. `, link);
}
