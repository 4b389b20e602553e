// Draws what is rising and falling, and the alerts.

import { counted, drawItems, find, reconcile, whole, write } from "./dom.js";

/** @import {AlertView, Change, Changes, ViewModel} from "./types.js" */

/** @param {HTMLElement} element @param {Change | null} change */
function drawChange(element, change) {
  write(".words", change?.words ?? "", element).hidden = change === null;
  find(".related", element).hidden = !change?.related;
  if (!change) return;
  write(".count", `and ${whole(change.related)} more with`, element);
  drawItems(find(".cause", element), change.cause);
}

/** @param {Changes | null} changes */
export function drawChanges(changes) {
  const section = find("#changes");
  section.hidden = changes === null;
  if (!changes) return;

  const { causes, omitted, note } = changes;
  section.classList.toggle("card", changes.has_baseline);
  reconcile(find("#causes"), "#cause", causes, (element, { kind, change }) => {
    write(".arrow", kind === "rose" ? "▲" : "▼", element).className = `arrow ${kind}`;
    drawChange(element, change);
  });
  const rest = omitted > 0 ? `${counted(omitted, "other itemset")} rose or fell. ` : "";
  const lastLine = write("#changes-note", (rest + (note ?? "")).trim());
  lastLine.hidden = lastLine.textContent === "";
  lastLine.classList.toggle("warning", changes.is_cut_short);
}

/** @param {HTMLElement} element @param {AlertView} alert */
export function drawAlert(element, { kind, rank, change, age }) {
  const titles = {
    entered: `▲ Entered at rank ${rank}`,
    left: "▼ Left the top",
    rose: "▲ Rose",
    fell: "▼ Fell",
    volume: "◆ Volume",
    worse: "◆ Worse",
    recovered: "✓ Recovered",
  };
  write(".kind", titles[kind], element).className = `kind ${kind}`;
  write(".age", age, element);
  drawChange(element, change);
}

/** @param {ViewModel} viewModel */
export function drawDelivery({ undelivered, dropped }) {
  const sentences = [
    undelivered > 0 ? `Webhooks have yet to accept ${counted(undelivered, "alert")}.` : "",
    dropped > 0 ? `Full queues have dropped ${counted(dropped, "alert")}.` : "",
  ];
  write("#delivery", sentences.join(" ").trim()).hidden = undelivered + dropped === 0;
}
