// Follows the events of `api/page`, and draws each. `explore.js` asks the reader's questions.

import { drawAlert, drawChanges, drawDelivery } from "./alerts.js";
import { capitalised, find, reconcile, whole, write } from "./dom.js";
import { Explorer } from "./explore.js";

/** @import {ViewModel} from "./types.js" */

const RETRY_MS = 2000;
/** Events come twice a second, so a stream that is idle this long is treated as disconnected. */
const IDLE_TIMEOUT_MS = 10_000;

/** @param {ViewModel} viewModel */
function drawHealth({ ranking, cap, rate, records, lag, reports, rejected, missed }) {
  const size = ranking?.sample_size ?? 0;
  write("#sample", cap > 0 ? `${whole(size)} of ${whole(cap)}` : "–");
  find("#fill").setAttribute("value", String(size / Math.max(cap, 1)));
  for (const [name, value] of Object.entries({ rate, records, lag, reports })) {
    write(`#${name}`, value === null ? "–" : whole(value));
  }
  for (const [name, count] of Object.entries({ rejected, missed })) {
    write(`#${name}`, whole(count)).classList.toggle("fault", count > 0);
  }
}

/** @param {ViewModel} viewModel */
function draw(viewModel) {
  const { caption, changes, alerts, trouble, is_worker } = viewModel;
  const { ranking, headline } = explorer.draw(viewModel);
  write("#caption", caption ?? "").hidden = caption === null;
  const status = ranking?.status ?? (is_worker ? "worker" : "waiting");
  write("#status", status).dataset.status = status;
  write("#headline", headline);
  write("#scope", capitalised(ranking?.scope ?? ""));
  write("#trouble", `Stalled: ${trouble}`).hidden = trouble === null;
  for (const part of ["#ranking", "#feed", "#sampling"]) find(part).hidden = is_worker;
  drawChanges(changes);
  find("#no-alerts").hidden = alerts.length > 0;
  reconcile(find("#alerts"), "#alert", alerts, drawAlert);
  drawDelivery(viewModel);
  drawHealth(viewModel);
  const entries = [...(changes?.causes ?? []), ...(ranking?.rows ?? []), ...alerts];
  const items = entries.flatMap((entry) => entry.items);
  find("#cut").hidden = items.every((item) => item.short === item.text);
}

/** @type {EventSource | undefined} */
let stream;
/** @type {number | undefined} */
let retry;
/** @type {ViewModel | undefined} */
let latest;
let isPaused = false;
const redraw = () => latest && draw(latest);
const explorer = new Explorer(redraw);

/** @param {string} state @param {string} text */
function showLink(state, text) {
  document.body.dataset.link = state;
  write("#link", text);
}

/** @param {number} delay */
function connectIn(delay) {
  clearTimeout(retry);
  retry = setTimeout(() => {
    showLink("lost", "Reconnecting");
    connect();
  }, delay);
}

/** Closes the stream, and opens a new one unless the page is paused or hidden. */
function connect() {
  stream?.close();
  clearTimeout(retry);
  if (isPaused || document.hidden) {
    showLink("paused", "Paused");
    return;
  }
  connectIn(IDLE_TIMEOUT_MS);
  stream = new EventSource("api/page");
  stream.onmessage = (event) => {
    connectIn(IDLE_TIMEOUT_MS);
    showLink("live", "Live");
    latest = /** @type {ViewModel} */ (JSON.parse(event.data));
    draw(latest);
  };
  // The browser's own retry stops permanently after an HTTP error or a proxy's error page.
  stream.onerror = () => {
    stream?.close();
    showLink("lost", "Reconnecting");
    connectIn(RETRY_MS);
  };
}

find("#pause").addEventListener("click", () => {
  isPaused = !isPaused;
  write("#pause", isPaused ? "Resume" : "Pause");
  connect();
});
find("#in-full").addEventListener("change", redraw);
document.addEventListener("visibilitychange", connect);
connect();
