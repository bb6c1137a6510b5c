// One page at a time of a List method.

import { call } from "../api/calls.js";
import { h } from "./dom.js";
import { toolbar } from "./widgets.js";

const PAGE_SIZE = 50;

export function pager(method, fields, onTurn) {
  const tokens = [""];
  let next = "";
  const turn = (label, isPossible, move) => {
    const onclick = () => {
      move();
      next = "";
      onTurn();
    };
    return h("button", { type: "button", disabled: !isPossible, onclick }, label);
  };
  return {
    async read() {
      const page = await call(method, { ...fields, page_size: PAGE_SIZE, page_token: tokens.at(-1) });
      next = page.next_page_token;
      return page;
    },
    buttons: () =>
      (next || tokens.length > 1) &&
      toolbar(
        turn("Previous page", tokens.length > 1, () => tokens.length > 1 && tokens.pop()),
        turn("Next page", next, () => next && tokens.push(next)),
      ),
  };
}
