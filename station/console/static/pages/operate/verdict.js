// The latest verdict, and the few before it.

import { nowMs } from "../../api/live.js";
import { h } from "../../ui/dom.js";
import { clock, MINUTE_MS, moment } from "../../ui/format.js";
import { badge, icon, look, warn } from "../../ui/marks.js";
import { resultAddress, worstMargin } from "../../ui/records.js";
import { asksForDut } from "./prompt.js";

const FRESH_MS = 10 * MINUTE_MS;
const EARLIER_RESULTS = 3;

const STANDINGS = {
  DISPOSITION_PENDING: "Do not ship until the lot is released.",
  DISPOSITION_RELEASED: "Its lot is released.",
  DISPOSITION_HELD: "Do not ship: its lot is held.",
};

export function verdictPanel(status, { results, lot, prompts }) {
  const serial = serialUnderTest(status, prompts, results[0]);
  const earlier = results.slice(serial ? 0 : 1).slice(0, EARLIER_RESULTS);
  const row = (result) =>
    h("a.spread", { href: resultAddress(result) }, h("span", result.serial), badge(standing(result, lot)));
  return [
    serial ? testing(serial) : results.length ? verdict(results[0], lot) : nothingYet(),
    earlier.length > 0 && h(".card.earlier", earlier.map(row)),
  ];
}

/** A DUT that the operator has connected must not seem to have the verdict of the one before. */
function serialUnderTest({ run, prompt }, prompts, latest) {
  const asked = prompts.findLast(({ id }) => id !== prompt?.id);
  if (!asksForDut(asked) || asked.run_id !== run?.id || run.state !== "RUN_STATE_RUNNING") return "";
  const isJudged = latest?.run_id === run.id && latest.serial === asked.name;
  const isAskedAgain =
    prompt && (!asksForDut(prompt) || (prompt.item === "dut" && prompt.name === asked.name));
  return isJudged || isAskedAgain ? "" : asked.name;
}

function standing({ lot_id, serial, verdict }, lot) {
  const isInDoubt =
    lot_id === lot.id && !lot.release_note && lot.doubts.some((doubt) => doubt.serial === serial);
  return isInDoubt ? warn("In doubt") : look(verdict);
}

function verdict(result, lot) {
  const { word, shape, tone } = standing(result, lot);
  const isFresh = nowMs() - Date.parse(result.create_time) < FRESH_MS;
  return h(
    `a.verdict.${isFresh ? "solid" : "old"}.${tone}`,
    { href: resultAddress(result), "data-key": result.id },
    h("span.label", `Last DUT, ${(isFresh ? clock : moment)(result.create_time)}`),
    h(word.length > 4 ? ".word.long" : ".word", icon(shape), h("strong", word)),
    h("span.serial", result.serial),
    h("span", worstMargin(result)),
    h("span.standing", result.verdict === "VERDICT_PASS" ? STANDINGS[lot.disposition] : "Set it aside."),
  );
}

function testing(serial) {
  return h(
    "section.card.verdict.plain",
    h(".word.long", icon("clock"), h("strong", "Testing")),
    h("span.serial", serial),
  );
}

function nothingYet() {
  return h("section.card.verdict", h("p.quiet", "The next verdict shows here."));
}
