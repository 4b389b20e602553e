// Draws the open incidents and the past ones, each as a link to its itemset.

import { linkTo } from "./address.js";
import { counted, drawItems, find, reconcile, show, whole, write } from "./dom.js";

/** @import {Incident, ViewModel} from "./types.js" */

/** How many past incidents are shown until the reader asks for all. */
const FEW = 3;

/** @param {Incident["kind"]} kind */
export function arrowOf(kind) {
  return kind === "rose" || kind === "entered" ? "▲" : "▼";
}

/** @param {HTMLElement} list @param {Incident[]} incidents */
export function drawIncidentList(list, incidents) {
  reconcile(list, "#incident", incidents, (element, { kind, change, outcome, when, query }) => {
    find("a", element).setAttribute("href", linkTo(query));
    write(".arrow", arrowOf(kind), element).className = `arrow ${kind}`;
    show(".words", change?.words ?? "", element);
    show(".outcome", outcome ?? "Open", element);
    show(".when", when, element);
    find(".related", element).hidden = !change?.related;
    write(".count", `and ${whole(change?.related ?? 0)} more with`, element);
    drawItems(find(".cause", element), change?.cause ?? []);
  });
}

/** @param {ViewModel} viewModel */
export function drawIncidents({ changes, incidents, undelivered, dropped }) {
  drawIncidentList(find("#causes"), changes?.causes ?? []);
  const rest = changes?.omitted ? `${counted(changes.omitted, "other itemset")} rose or fell.` : "";
  const note = changes || incidents.length > 0 ? changes?.note : "No alert has been raised yet.";
  const warns = changes?.is_cut_short ?? false;
  show("#changes-note", `${rest} ${note ?? ""}`.trim()).classList.toggle("warning", warns);

  const showsAll = find("#all-past").ariaExpanded === "true";
  drawIncidentList(find("#past"), showsAll ? incidents : incidents.slice(0, FEW));
  const more = showsAll ? "Show fewer" : `Show ${incidents.length - FEW} more`;
  show("#all-past", incidents.length > FEW ? more : "");

  const sentences = [
    undelivered > 0 ? `Webhooks have yet to accept ${counted(undelivered, "alert")}.` : "",
    dropped > 0 ? `Full queues have dropped ${counted(dropped, "alert")}.` : "",
  ];
  show("#delivery", sentences.join(" ").trim());
}
