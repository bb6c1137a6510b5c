// One lot: whether it may ship, the serials in doubt, and its results.

import { call, command, listAll } from "../../api/calls.js";
import { action, downloads, note } from "../../ui/actions.js";
import { ask, reasonField } from "../../ui/dialog.js";
import { h, paint } from "../../ui/dom.js";
import { clock, count, day, words } from "../../ui/format.js";
import { callout, look } from "../../ui/marks.js";
import { pager } from "../../ui/pager.js";
import { doubtCount, resultAddress, testedCount, verdictCounts, yieldOf } from "../../ui/records.js";
import { address, card, heading, switches, table, tile, toolbar } from "../../ui/widgets.js";
import { RESULT_COLUMNS } from "./results.js";

const EXPORTS = { Report: "HTML", CSV: "CSV", JSON: "JSON", Touchstone: "TOUCHSTONE" };
const SHOWN_DOUBTS = 200;

export function lotPage({ id = "" }, reload) {
  const element = h(".page");
  const pages = pager("ListResults", { lot_id: id }, reload);
  let onlyRejects = false;

  async function readResults() {
    if (!onlyRejects) return (await pages.read()).results;
    const results = await listAll("ListResults", "results", { lot_id: id });
    return results.filter(({ verdict, superseded }) => verdict !== "VERDICT_PASS" && !superseded);
  }

  async function load() {
    const [{ lot }, results] = await Promise.all([call("GetLot", { lot_id: id }), readResults()]);
    const filter = switches(
      [
        ["All", false],
        ["Not passed", true],
      ],
      onlyRejects,
      (value) => {
        onlyRejects = value;
        reload();
      },
    );
    paint(
      element,
      heading(`Lot ${lot.id}`, toolbar(downloads({ lot_id: id }, EXPORTS))),
      h(".decision", callout(look(lot.disposition), meaning(lot)), decisions(lot)),
      h(
        ".tiles",
        tile("Yield", yieldOf(lot), verdictCounts(lot)),
        tile("Tested", `${testedCount(lot)} of ${lot.serial_count}`, words(lot.state, "RUN_STATE_")),
        tile("Recipe", lot.recipe, `Version ${lot.recipe_version}`),
        tile("Submitted", clock(lot.create_time), day(lot.create_time)),
      ),
      lot.doubts.length > 0 && doubts(lot),
      h(
        "section.card.results",
        h(".spread", h("h2", "Results"), filter),
        table(results, RESULT_COLUMNS, { href: resultAddress }),
        !onlyRejects && pages.buttons(),
      ),
    );
  }

  return { element, load };
}

function meaning(lot) {
  if (lot.disposition === "DISPOSITION_HELD") return `Do not ship: ${doubtCount(lot)}.`;
  if (lot.disposition === "DISPOSITION_PENDING")
    return "Do not ship yet: a test or the closing calibration is to come.";
  return lot.release_note ? `In spite of doubts, by ${lot.release_note}` : "Ship the DUTs that passed.";
}

function decisions(lot) {
  if (lot.disposition !== "DISPOSITION_HELD") return null;
  const retest = () =>
    ask({
      title: `Retest ${count(lot.doubt_count, "DUT")}?`,
      content: h("p", "Only the serials in doubt are tested again. Their first results are kept."),
      confirm: "Queue the retest",
      submit: () => command("RetestLot", { lot_id: lot.id }).then(() => note("The retest is queued.")),
    });
  const release = () =>
    ask({
      title: `Release lot ${lot.id} with ${doubtCount(lot)}?`,
      content: [h("p", "A DUT in doubt may be bad although it passed."), reasonField()],
      confirm: "Release the lot",
      style: "danger",
      submit: ({ reason }) => command("ReleaseLot", { lot_id: lot.id, reason }),
    });
  return [
    action("RetestLot", "Retest those in doubt", retest, { style: "primary" }),
    action("ReleaseLot", "Release as it is", release, { style: "risky" }),
  ];
}

function doubts(lot) {
  const columns = {
    Serial: (doubt) => doubt.serial,
    Reason: (doubt) => words(doubt.reason),
    Detail: (doubt) => doubt.message,
  };
  const href = ({ serial, reason }) => reason !== "NOT_TESTED" && address("dut", { lot: lot.id, serial });
  const hidden = lot.doubts.length - SHOWN_DOUBTS;
  return card(
    "Serials in doubt",
    table(lot.doubts.slice(0, SHOWN_DOUBTS), columns, { href }),
    hidden > 0 && h("p.quiet", `The report lists the other ${hidden}.`),
  );
}
