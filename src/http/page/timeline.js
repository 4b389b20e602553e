// Draws what surrounds the chart: the chosen items and values, the ranges, the spans and incidents.

import { address, go, linkWith } from "./address.js";
import { Chart } from "./chart.js";
import { find, link, reconcile, show, write } from "./dom.js";
import { drawIncidentList } from "./incidents.js";

/** @import {Changes} from "./address.js" */
/** @import {Timeline} from "./types.js" */

const RANGES = ["during", "against"];

/** The part of the address that a selection fills. A second one is compared with the first. */
function nextRange() {
  return address().has("during") && !address().has("against") ? "against" : "during";
}

/** @param {string} name */
function rangeInput(name) {
  return /** @type {HTMLInputElement} */ (find(`#${name}`));
}

const chart = new Chart((range) => {
  const isSecond = nextRange() === "against";
  go(linkWith(isSecond ? { against: [range], split: [] } : { during: [range], against: [] }));
});

find("#ranges").addEventListener("submit", (event) => {
  event.preventDefault();
  const [during, against] = RANGES.map((name) => rangeInput(name).value.trim());
  /** @type {Changes} */
  const changes = { during: [during], against: [against], span: [] };
  go(linkWith(against ? { ...changes, split: [] } : changes));
});

/** Shows the address in the controls. This happens only when it changes, so typing is not lost. */
export function drawChoice() {
  const chosen = address();
  for (const name of RANGES) rangeInput(name).value = chosen.get(name) ?? "";
  link(
    "#clear-ranges",
    RANGES.some((it) => chosen.has(it)) && linkWith({ during: [], against: [] }),
  );
  link("#clear", chosen.size > 0 && "./");

  const entries = [...address({}, ["with", "given", "split"])].map(([part, name]) => {
    const items = [{ text: name, short: name }];
    return { key: `${part}=${name}`, part, name, items };
  });
  reconcile(find("#chosen"), "#chosen-item", entries, (element, { part, name }) => {
    const others = chosen.getAll(part).filter((other) => other !== name);
    element.setAttribute("href", linkWith({ [part]: others }));
    write(".part", part === "with" ? "" : "with", element);
  });
  write("#timeline-title", chosen.has("with") ? "Itemset" : "Traffic");
  find("#plot").classList.toggle("has-items", chosen.has("with"));
}

/** @param {Timeline | null} timeline */
export function drawTimeline(timeline) {
  const chosen = address();
  const hasRange = RANGES.some((name) => chosen.has(name));
  find("#figure").hidden = !timeline?.points.some((it) => it.volume !== null || it.frequency);
  find("#ranges").hidden = !timeline?.range && !hasRange;

  const { marks = [], during = null } = timeline ?? {};
  const listed = marks.filter(
    ({ extent }) =>
      chosen.has("with") || (during && extent.start < during.end && during.start < extent.end),
  );
  // The open ones are at the top of the page, with their newest figures.
  drawIncidentList(
    find("#own-incidents"),
    listed.filter(({ outcome }) => outcome !== "Open"),
  );
  if (!timeline) return;

  if (!find("#figure").hidden) chart.draw(timeline);
  const verb = nextRange() === "against" ? "compare with a second" : "rank a";
  const hint = `Drag, or use Shift with the arrow keys and then Enter, to ${verb} range.`;
  show("#hint", timeline.range ? hint : "");
  show("#expected", timeline.expected ? `expected, from ${timeline.expected}` : "");
  link("#zoom", during !== null && linkWith({ span: chosen.getAll("during") }));
  link("#whole", !hasRange && timeline.range && linkWith({ during: [timeline.range] }));

  const offered = timeline.spans.length > 0 || chosen.has("span") ? [...timeline.spans, "all"] : [];
  const spans = offered.map((key) => ({ key }));
  reconcile(find("#spans"), "#span", spans, (element, { key }) => {
    element.textContent = key;
    element.ariaCurrent = String(chosen.get("span") === key);
    element.setAttribute("href", linkWith({ span: [key] }));
  });
}
