// The latest verdict, and the few before it.

import { h } from "../../ui/dom.js";
import { clock } from "../../ui/format.js";
import { badge, icon, look, warn } from "../../ui/marks.js";
import { resultAddress, worstMargin } from "../../ui/records.js";

const STANDINGS = {
  DISPOSITION_PENDING: "Do not ship until the lot is released.",
  DISPOSITION_RELEASED: "Its lot is released.",
  DISPOSITION_HELD: "Do not ship: its lot is held.",
};

export function verdictPanel({ results: [latest, ...earlier], lot }) {
  if (!latest) return h("section.card.verdict.none", h("p.quiet", "The next verdict shows here."));
  const lookOf = ({ lot_id, serial, verdict }) =>
    lot_id === lot.id && lot.doubts.some((doubt) => doubt.serial === serial) && !lot.release_note
      ? warn("In doubt")
      : look(verdict);
  const { word, shape, tone } = lookOf(latest);
  const row = (result) => h("a.spread", { href: resultAddress(result) }, h("span", result.serial), badge(lookOf(result)));
  return [
    h(
      `a.verdict.solid.${tone}`,
      { href: resultAddress(latest), "data-key": latest.id, "aria-live": "polite" },
      h("span.label", `Last DUT, ${clock(latest.create_time)}`),
      h(word.length > 4 ? ".word.long" : ".word", icon(shape), h("strong", word)),
      h("span.serial", latest.serial),
      h("span", worstMargin(latest)),
      h("span.standing", STANDINGS[lot.disposition]),
    ),
    earlier.length > 0 && h(".card.earlier", earlier.map(row)),
  ];
}
