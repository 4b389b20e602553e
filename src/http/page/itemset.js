// Draws the chosen itemset: its frequency, its recent history with the intervals, and its alerts.

import { drawAlert } from "./alerts.js";
import { capitalised, find, percent, reconcile, write } from "./dom.js";

/** @import {ItemsetView, Point} from "./types.js" */

/** @param {Point} point */
function describe({ frequency, lower, upper }) {
  const interval = lower === upper ? "" : ` (${percent(lower)} – ${percent(upper)})`;
  return percent(frequency) + interval;
}

/**
 * Draws a line through the frequencies and a band around it, on a scale that starts at zero.
 * @param {(Point | null)[]} history
 */
function drawChart(history) {
  const highest = Math.max(...history.map((point) => point?.upper ?? 0), 1e-6);
  const y = (/** @type {number} */ share) => (100 - (share / highest) * 100).toFixed(1);
  let [line, band] = ["", ""];
  history.forEach((point, index) => {
    if (!point) return;
    line += `${history[index - 1] ? "L" : "M"}${index + 0.5} ${y(point.frequency)}h0`;
    band += `M${index} ${y(point.upper)}h1V${y(point.lower)}h-1Z`;
  });
  const chart = find("#chart");
  chart.setAttribute("viewBox", `0 0 ${history.length} 100`);
  find(".line", chart).setAttribute("d", line);
  find(".area", chart).setAttribute("d", band);
  write("#chart-scale", `0 to ${percent(highest)}, over the last ${history.length} reports`);
}

const MARKS = {
  entered: "▲",
  rose: "▲",
  left: "▼",
  fell: "▼",
  volume: "◆",
  worse: "◆",
  recovered: "✓",
};

/**
 * Lays a column over each point, which describes it and marks its alert.
 * @param {(Point | null)[]} history
 */
function drawPoints(history) {
  const list = find("#points");
  while (list.children.length > history.length) list.lastElementChild?.remove();
  history.forEach((point, index) => {
    if (!list.children[index]) list.append(document.createElement("li"));
    const mark = point?.alert ? MARKS[point.alert] : "";
    const column = write(`:scope > :nth-child(${index + 1})`, mark, list);
    column.className = point?.alert ?? "";
    column.title = point ? `${capitalised(point.scope)}: ${describe(point)}` : "Not known";
  });
}

/** @param {ItemsetView | null} itemset */
export function drawItemset(itemset) {
  write("#share", itemset ? `In ${describe(itemset.now)} of the transactions.` : "");
  const history = itemset?.history ?? [];
  find("#history").hidden = history.length < 2 || history.every((point) => point === null);
  drawChart(history);
  drawPoints(history);
  reconcile(find("#own-alerts"), "#alert", itemset?.alerts ?? [], drawAlert);
}
