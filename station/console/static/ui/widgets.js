// The pieces that pages are made of.

import { h } from "./dom.js";
import { NONE } from "./format.js";

export function card(title, ...content) {
  return h("section.card", h("h2", title), content);
}

export function heading(title, ...rest) {
  return h(".heading", h("h1", title), rest);
}

export function toolbar(...buttons) {
  return h(".toolbar", buttons);
}

export function tile(label, value, note = "") {
  return h(".tile", h("span.label", label), h("strong", value), h("span.quiet", note));
}

/** `columns` maps each title to a function of the row. With `href`, a touch anywhere on a row opens it. */
export function table(rows, columns, { href, empty = "None." } = {}) {
  if (!rows.length) return h("p.empty", empty);
  const line = (row) => {
    const [first, ...rest] = Object.values(columns).map((cell) => cell(row));
    const target = href?.(row);
    const cells = [target ? h("a", { href: target }, first) : first, ...rest].map((cell) => h("td", cell));
    return target
      ? h("tr.opens", { "data-key": target, onclick: () => location.assign(target) }, cells)
      : h("tr", cells);
  };
  const titles = Object.keys(columns).map((title) => h("th", { scope: "col" }, title));
  return h("table", h("thead", h("tr", titles)), h("tbody", rows.map(line)));
}

export function facts(entries) {
  return h(
    "dl",
    Object.entries(entries).map(([name, value]) => [h("dt", name), h("dd", value || NONE)]),
  );
}

/** `parts` maps a tone to its share of `total`. */
export function bar(parts, total) {
  const width = (value) => `width: ${Math.min(100, (100 * value) / (total || 1)).toFixed(1)}%`;
  const pieces = Object.entries(parts).map(([tone, value]) => h(`span.${tone}`, { style: width(value) }));
  return h(".bar", { "aria-hidden": "true" }, pieces);
}

/** Links of which one is current. `links` holds [label, href] pairs. */
export function choices(links, current) {
  const link = ([label, href]) => h("a", { href, "aria-current": href === current && "true" }, label);
  return h("nav.choices", links.map(link));
}

/** The same for a choice that is not part of the address. `options` holds [label, value] pairs. */
export function switches(options, current, choose) {
  const button = ([label, value]) =>
    h(
      "button",
      { type: "button", "aria-pressed": String(value === current), onclick: () => choose(value) },
      label,
    );
  return h(".choices", options.map(button));
}

/** A field for a barcode scanner. The panel's own keyboard stays away until someone touches the field. */
export function scanField(attributes) {
  const input = h("input", {
    autocomplete: "off",
    autocapitalize: "off",
    spellcheck: "false",
    ...attributes,
  });
  input.onpointerdown = () => (input.inputMode = "text");
  input.onblur = () => (input.inputMode = "none");
  input.inputMode = "none";
  return input;
}

/** A page's address. Names go into the query, where any text is safe. */
export function address(page, parameters = {}) {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value)).toString();
  return `#/${page}${query && `?${query}`}`;
}
