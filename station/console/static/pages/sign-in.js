// Asks for a token, when the station wants one.

import { call, StationError } from "../api/calls.js";
import { pollNow } from "../api/live.js";
import { forgetToken, storeToken } from "../api/token.js";
import { explain } from "../ui/actions.js";
import { checkField, textField } from "../ui/dialog.js";
import { h, paint } from "../ui/dom.js";

export function signInForm() {
  const refusal = h("div", { role: "alert" });

  async function onsubmit(event) {
    event.preventDefault();
    const { token, keep } = event.target.elements;
    // Nothing else fits in a header, and no token holds anything else.
    storeToken(token.value.trim().replace(/[^!-~]/g, "?"), keep.checked);
    try {
      await call("GetStatus");
      pollNow();
    } catch (error) {
      forgetToken();
      token.select();
      paint(refusal, explain(new StationError(error.reason, error.message)));
    }
  }

  return h(
    "form.card",
    { onsubmit },
    h("h1", "Sign in"),
    h("p", "Type or scan your token. An engineer makes one with ", h("code", "station token create"), "."),
    textField("Token", "token", { type: "password" }),
    checkField("Stay signed in on this panel", "keep"),
    refusal,
    h("button.primary", "Sign in"),
  );
}
