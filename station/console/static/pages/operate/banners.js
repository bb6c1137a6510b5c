// The station's state and its calibration, large enough to read from across the aisle.

import { h } from "../../ui/dom.js";
import { icon, stateLook } from "../../ui/marks.js";
import { runName } from "../../ui/records.js";
import { validity } from "../calibration/validity.js";

export function banners(status, chosenRecipe) {
  const name = status.run?.recipe || chosenRecipe;
  const recipe = status.recipes.find((each) => each.recipe === name);
  const calibration = validity(recipe);
  return [
    // A pause is paler than a prompt, which is amber too.
    banner(
      status.state === "STATE_PAUSED" ? ".state" : ".state.solid",
      stateLook(status),
      status.run ? runName(status.run) : "No run in progress",
    ),
    banner(".validity", calibration, recipe && `${recipe.recipe}: `, calibration.detail),
  ];
}

function banner(classes, { word, shape, tone }, ...detail) {
  return h(`section.banner${classes}.${tone}`, icon(shape), h("div", h("strong", word), h("p", detail)));
}
