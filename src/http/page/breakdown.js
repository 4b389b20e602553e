// Draws the frequency of the chosen items, and the values of each dimension.

import { address, givenBeside, linkWith, narrowing } from "./address.js";
import { counted, find, reconcile, roundPercent, show, write } from "./dom.js";

/** @import {Breakdown} from "./types.js" */

/**
 * A value narrows a question that has items or two ranges. Otherwise it is compared with the rest.
 * @param {string} value
 */
function linkToValue(value) {
  const [chosen, given] = [address(), givenBeside(value)];
  if (chosen.has("given", value) || chosen.has("split", value)) {
    return linkWith({ given, split: chosen.getAll("split").filter((other) => other !== value) });
  }
  const narrows = chosen.has("with") || chosen.has("against");
  return linkWith(narrows ? narrowing(value) : { given, split: [value], by: [] });
}

/**
 * Sets the lengths of a pair of bars, for the new side and the old one.
 * @param {HTMLElement} element @param {(number | null)[]} shares @param {number} axis
 */
export function drawBars(element, shares, axis) {
  ["new", "old"].forEach((side, index) => {
    element.style.setProperty(`--${side}`, `${((shares[index] ?? 0) / (axis || 1)) * 100}%`);
  });
}

/** @param {Breakdown | null} breakdown */
export function drawBreakdown(breakdown) {
  const { sentences = [], dimensions = [] } = breakdown ?? {};
  const chosen = address();
  show("#share", sentences[0] ?? "");
  show("#old-share", sentences[1]?.replace(/^In/, "Against") ?? "");

  find("#where").hidden = dimensions.length === 0;
  const what = chosen.has("with") ? "Frequency within each value" : "Share of the traffic";
  const other = chosen.has("against") ? ", and in the second range" : ", and in the rest";
  write("#where-note", what + (chosen.has("against") || chosen.has("split") ? other : ""));
  reconcile(find("#dimensions"), "#dimension", dimensions, (section, { key, values, omitted }) => {
    write("h3", key, section);
    const byValue = { by: [key], given: givenBeside(key), split: [], against: [] };
    find(".by", section).setAttribute("href", linkWith(byValue));
    show(".omitted", omitted ? `Search finds ${counted(omitted, "more value")}.` : "", section);
    const axis = Math.max(...values.flatMap(({ shares }) => shares.map((share) => share ?? 0)));
    reconcile(find("ol", section), "#value", values, (element, { key, shares, has_changed }) => {
      const anchor = find("a", element);
      anchor.setAttribute("href", linkToValue(key));
      anchor.ariaCurrent = String(chosen.has("given", key) || chosen.has("split", key));
      const [now, before] = shares.map((share) => (share === null ? "–" : roundPercent(share)));
      const hasRisen = (shares[0] ?? 0) > (shares[1] ?? 0);
      const arrow = has_changed ? (hasRisen ? "▲ " : "▼ ") : "";
      const tone = has_changed ? (hasRisen ? "rose" : "fell") : "";
      write(".new", arrow + now, element).className = `new ${tone}`;
      show(".old", before ?? "", element);
      drawBars(element, shares, axis);
    });
  });
}
