// Draws the table of itemsets or rules, and the rankings within the values of a dimension.

import { choosing, linkWith, narrowing } from "./address.js";
import {
  capitalised,
  compact,
  counted,
  drawItems,
  find,
  namesOf,
  percent,
  reconcile,
  roundPercent,
  show,
  whole,
  write,
} from "./dom.js";

/** @import {Ranking, Row} from "./types.js" */

/** @param {number} lift */
function formatLift(lift) {
  return lift < 1000 ? lift.toFixed(2) : compact(lift);
}

/**
 * Sets CSS variables to positions along the axis.
 * @param {HTMLElement} element @param {Record<string, number>} shares @param {number} axis
 */
function position(element, shares, axis) {
  for (const [name, share] of Object.entries(shares)) {
    element.style.setProperty(`--${name}`, `${(share / axis) * 100}%`);
  }
}

/**
 * Draws a chart whose scale starts at zero, with gaps where the itemset was not in the top rows.
 * @param {HTMLElement} chart @param {Row["trend"]} trend
 */
function drawTrend(chart, trend) {
  const known = trend.filter((value) => value !== null);
  const highest = Math.max(...known, Number.MIN_VALUE);
  const step = 100 / Math.max(trend.length - 1, 1);
  let [line, area, now] = ["", "", ""];
  trend.forEach((value, index) => {
    if (value === null) return;
    const x = (100 - (trend.length - 1 - index) * step).toFixed(1);
    const point = `${x} ${(24 - (value / highest) * 20).toFixed(1)}`;
    const [starts, ends] = [trend[index - 1] == null, trend[index + 1] == null];
    line += starts ? `M${point}h0` : `L${point}`;
    area += `${starts ? `M${x} 24` : ""}L${point}${ends ? "V24Z" : ""}`;
    now = `M${point}h0`;
  });
  for (const [name, path] of Object.entries({ line, area, now })) {
    find(`.${name}`, chart).setAttribute("d", path);
  }
  write("title", `Recently between ${percent(Math.min(...known))} and ${percent(highest)}`, chart);
}

/** @param {HTMLElement} element @param {Row} row @param {number} axis  */
function drawRow(element, row, axis) {
  const { frequency, lower, upper, movement } = row;
  const move = { none: "", new: "new", up: `▲${movement.places}`, down: `▼${movement.places}` };
  element.className = row.certain ? "certain" : "doubtful";
  position(element, { frequency, lower, upper }, axis);
  write(".place", String(row.rank), element);
  write(".move", move[movement.kind], element).className = `move ${movement.kind}`;
  write(".frequency", percent(frequency), element);
  write(".bounds", lower === upper ? "exact" : `${percent(lower)} – ${percent(upper)}`, element);
  write(".verdict", row.verdict, element);
  write(".estimate", row.lift === null ? "–" : formatLift(row.lift), element);
  write(".least", row.lift_lower === null ? "" : `≥ ${formatLift(row.lift_lower)}`, element);
  drawItems(find(".consequent", element), row.consequent);
  find("a", element).setAttribute(
    "href",
    linkWith(choosing(namesOf([...row.items, ...row.consequent]))),
  );
  drawTrend(find("svg", element), row.trend);
}

/** @param {Ranking | null} ranking */
function drawSegments(ranking) {
  const { by = null, segments = [], omitted_segments = 0 } = ranking ?? {};
  find("#by-value").hidden = by === null;
  write("#segments-title", `Within each ${by}`);
  const rest = `Search finds ${counted(omitted_segments, "smaller value")}.`;
  show("#other-segments", omitted_segments > 0 ? rest : "");
  reconcile(find("#segments"), "#segment", segments, (segment, { key, transactions, rows }) => {
    find("a", segment).setAttribute("href", linkWith(narrowing(key)));
    write(".total", whole(transactions), segment);
    reconcile(find("ol", segment), "#segment-row", rows, (element, { items, frequency }) => {
      const changes = { ...choosing(namesOf(items)), ...narrowing(key) };
      find("a", element).setAttribute("href", linkWith(changes));
      write(".share", percent(frequency), element);
    });
  });
}

/** @param {Ranking | null} ranking @param {string} whyEmpty  */
export function drawRanking(ranking, whyEmpty) {
  const rows = ranking?.rows ?? [];
  write("#no-rows", whyEmpty).hidden = rows.length > 0;
  for (const part of ["#table", "#legend", "#guarantee"]) find(part).hidden = rows.length === 0;
  reconcile(find("#rows"), "#row", rows, (element, row) =>
    drawRow(element, row, ranking?.axis ?? 1),
  );
  write("#ranking-title", ranking?.title ?? "Ranking");
  write("#scope", capitalised(ranking?.scope ?? ""));
  drawSegments(ranking);
  if (!ranking) return;

  const { midpoint, axis, omitted } = ranking;
  find("#table").classList.toggle("has-edge", midpoint !== null);
  find("#table").classList.toggle("has-history", ranking.has_history);
  find("#legend").classList.toggle("has-verdicts", !ranking.has_rules);
  find("#table").classList.toggle("has-rules", ranking.has_rules);
  write("th.frequency", ranking.has_rules ? "Confidence" : "Frequency");
  write("th.itemset", ranking.has_rules ? "Rule" : "Items");
  position(find("#table"), { midpoint: midpoint ?? 0 }, axis);
  write("#edge", `midpoint ${percent(midpoint ?? 0)}`).hidden = midpoint === null;
  const doubt = ranking.status === "exact" ? "tied" : "contested";
  write("#doubt", ranking.order === "lift" ? "may be chance" : doubt);
  write("#axis", `0 to ${roundPercent(axis)}`);
  const rest =
    omitted > 0 ? ` The report has ${whole(omitted)} more rows than are shown here.` : "";
  write("#guarantee", ranking.guarantee + rest);
}
