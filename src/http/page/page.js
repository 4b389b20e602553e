// Follows the events of `api/page`, and draws each. `explore.js` asks the reader's questions.

import { find, keepingFocus, show, whole, write } from "./dom.js";
import { Explorer } from "./explore.js";
import { drawIncidents } from "./incidents.js";

/** @import {ViewModel} from "./types.js" */

const RETRY_MS = 2000;
/** Events come twice a second, so a stream that is idle this long is treated as disconnected. */
const IDLE_TIMEOUT_MS = 10_000;
/** An answer that has been out of date for this many seconds is no longer called live. */
const MAX_LAG = 6;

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
  const { caption, ranking, headline, trouble, is_worker, is_stale } = viewModel;
  show("#caption", caption ?? "");
  const status = is_stale ? "stale" : (ranking?.status ?? (is_worker ? "worker" : "waiting"));
  write("#status", status).dataset.status = status;
  write("#headline", headline);
  show("#trouble", trouble === null ? "" : `Stalled: ${trouble}`);
  for (const part of ["#changes", "#timeline", "#results", "#sampling"])
    find(part).hidden = is_worker;
  drawIncidents(viewModel);
  drawHealth(viewModel);
  explorer.draw(viewModel, isFrozen);
  find("#cut").hidden = !document.querySelector("#in-full:checked, .is-cut");
  if (document.body.dataset.link?.match(/live|behind/)) {
    const lag = Math.round(explorer.lag);
    showLink(lag < MAX_LAG ? "live" : "behind", lag < MAX_LAG ? "Live" : `${lag} s behind`);
  }
}

/** @type {EventSource | undefined} */
let stream;
/** @type {number | undefined} */
let retry;
/** @type {ViewModel | undefined} */
let latest;
let isPaused = false;
/** Whether the server keeps the sample of `latest`, for the questions of a paused page. */
let isFrozen = false;
const redraw = () => keepingFocus(() => latest && draw(latest));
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
    showLink("paused", isPaused && !isFrozen ? "Pausing" : "Paused");
    return;
  }
  connectIn(IDLE_TIMEOUT_MS);
  stream = new EventSource("api/page");
  stream.onmessage = (event) => {
    connectIn(IDLE_TIMEOUT_MS);
    document.body.dataset.link = "live";
    [latest, isFrozen] = [JSON.parse(event.data), false];
    redraw();
  };
  // The browser's own retry stops permanently after an HTTP error or a proxy's error page.
  stream.onerror = () => {
    stream?.close();
    showLink("lost", "Reconnecting");
    connectIn(RETRY_MS);
  };
}

/** Shows the newest sample, which the server then keeps. If it has no time, this asks again. */
async function freeze() {
  const response = await fetch("api/page/pause").catch(() => null);
  const viewModel = response?.ok ? await response.json() : null;
  if (!isPaused || isFrozen) return;
  if (viewModel) [latest, isFrozen] = [viewModel, true];
  else setTimeout(freeze, RETRY_MS);
  showLink("paused", isFrozen ? "Paused" : "Pausing");
  redraw();
}

find("#pause").addEventListener("click", () => {
  [isPaused, isFrozen] = [!isPaused, isFrozen && isPaused];
  write("#pause", isPaused ? "Resume" : "Pause");
  connect();
  if (isPaused) freeze();
});
find("#all-past").addEventListener("click", () => {
  find("#all-past").ariaExpanded = String(find("#all-past").ariaExpanded !== "true");
  redraw();
});
addEventListener("resize", redraw);
find("#in-full").addEventListener("change", redraw);
document.addEventListener("visibilitychange", connect);
connect();
