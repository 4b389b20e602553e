// Asks the questions that the address holds, and has their answers drawn.

import { address, go, linkWith } from "./address.js";
import { drawBreakdown } from "./breakdown.js";
import { drawDiff } from "./diff.js";
import { find, link, sentence, show } from "./dom.js";
import { drawRanking } from "./ranking.js";
import { RepeatedRequest } from "./request.js";
import { Search } from "./search.js";
import { drawChoice, drawTimeline } from "./timeline.js";

/** @import {AnswerView, Breakdown, Diff, Ranking, Timeline, ViewModel} from "./types.js" */

/** The parts of the address that say which transactions are counted, and how they are ranked. */
const SCOPE = ["with", "given", "split", "during", "against"];
const RANKING = [...SCOPE, "by", "rank", "rules", "size", "k"];
const MAX_ROWS = 200;

/** Whether the run's own ranking is what the address asks for. @param {Ranking} own */
function isMetBy(own) {
  const parts = [`rank=${own.order}`, `rules=${own.has_rules}`];
  return [...address({}, RANKING)].every((pair) => parts.includes(pair.join("=")));
}

/** @param {RepeatedRequest<unknown>} request */
function whyEmpty({ error }) {
  return error ? sentence(error) : "Asking…";
}

export class Explorer {
  /** @type {RepeatedRequest<AnswerView>} */
  #ranking;
  /** @type {RepeatedRequest<Diff>} */
  #diff;
  /** @type {RepeatedRequest<Timeline>} */
  #timeline;
  /** @type {RepeatedRequest<Breakdown>} */
  #breakdown;
  #search;
  #size = /** @type {HTMLSelectElement} */ (find("#size"));
  /** The ranking that was drawn last. @type {Ranking | null} */
  #shown = null;

  /** @param {() => void} redraw */
  constructor(redraw) {
    this.#ranking = new RepeatedRequest(redraw);
    this.#diff = new RepeatedRequest(redraw);
    this.#timeline = new RepeatedRequest(redraw);
    this.#breakdown = new RepeatedRequest(redraw);
    this.#search = new Search(redraw);
    addEventListener("popstate", () => {
      this.#drawAddress();
      redraw();
    });
    find("main").addEventListener("click", follow);
    this.#size.addEventListener("change", () => go(linkWith({ size: [this.#size.value] })));
    this.#drawAddress();
  }

  /** For how many seconds the oldest answer on the page has been out of date. */
  get lag() {
    const requests = [this.#ranking, this.#diff, this.#timeline, this.#breakdown];
    return Math.max(...requests.map((request) => request.lag));
  }

  /** @param {ViewModel} viewModel @param {boolean} isPaused */
  draw({ ranking: own, headline, sample, past_version, has_history }, isPaused) {
    const chosen = address();
    /** @param {string} route @param {string[]} parts @param {Record<string, string>} more */
    const urlOf = (route, parts, more = {}, query = address({}, parts)) => {
      for (const [name, value] of Object.entries(more)) query.set(name, value);
      if (isPaused && sample) query.set("paused", sample);
      return own || has_history ? `api/page/${route}?${query}` : "";
    };
    const version = chosen.has("during") ? past_version : `${sample} ${past_version}`;
    const isDiff = (chosen.has("against") || chosen.has("split")) && !chosen.has("with");
    const isOwn = own ? isMetBy(own) : !(has_history && chosen.has("during"));

    // The chart of one value against the rest shows that value.
    const given = [...chosen.getAll("given"), ...chosen.getAll("split")];
    const ofChart = address({ given }, ["with", "given", "during", "against", "span"]);

    this.#timeline.want(urlOf("timeline", [], {}, ofChart), past_version);
    this.#breakdown.want(urlOf("breakdown", SCOPE), version);
    this.#ranking.want(isOwn || isDiff ? "" : urlOf("ranking", RANKING), version);
    this.#diff.want(isDiff ? urlOf("diff", [...SCOPE, "size"]) : "", version);
    this.#search.draw(urlOf);

    drawTimeline(this.#timeline.answer);
    show("#chart-note", this.#timeline.error && sentence(this.#timeline.error));
    drawBreakdown(this.#breakdown.answer);
    drawDiff(this.#diff.answer, whyEmpty(this.#diff));
    // The last rows stay until the next come, so that the page keeps its height and the focus.
    const { answer, isPending, error } = this.#ranking;
    const isAwaited = isPending && !error;
    this.#shown = isOwn ? own : (answer?.ranking ?? (isAwaited ? this.#shown : null));
    const ownWhy = own ? headline : "The leading itemsets will appear here.";
    drawRanking(this.#shown, isOwn ? ownWhy : (answer?.headline ?? whyEmpty(this.#ranking)));
    this.#drawControls(own);

    [find("#ranking").hidden, find("#diff").hidden] = [isDiff, !isDiff];
    find("#figure").ariaBusy = String(this.#timeline.isPending);
    find("#where").ariaBusy = String(this.#breakdown.isPending);
    find("#results").ariaBusy = String(isPending || this.#diff.isPending);
  }

  #drawAddress() {
    drawChoice();
    const size = address().get("size") ?? "";
    if (![...this.#size.options].some((it) => it.value === size)) this.#size.add(new Option(size));
    [this.#size.value, this.#size.disabled] = [size, address().has("with")];
  }

  /** @param {Ranking | null} own */
  #drawControls(own) {
    const chosen = address();
    const hasRules = (chosen.get("rules") ?? String(own?.has_rules)) === "true";
    const current = hasRules ? "rules" : (chosen.get("rank") ?? own?.order ?? "frequency");
    const rules = own?.has_rules ? ["false"] : [];
    for (const [name, href] of Object.entries({
      frequency: linkWith({ rank: own?.order === "lift" ? ["frequency"] : [], rules }),
      lift: linkWith({ rank: ["lift"], rules }),
      rules: linkWith({ rules: ["true"] }),
    })) {
      link(`#by-${name}`, href).ariaCurrent = String(name === current);
    }
    const { k = MAX_ROWS, rows = [] } = this.#shown ?? {};
    const more = linkWith({ k: [String(Math.min(3 * k, MAX_ROWS))] });
    link("#more", k < MAX_ROWS && rows.length >= k && more);
    const compares = chosen.has("with") && chosen.has("against");
    link("#all-differences", compares && linkWith({ with: [] }));
  }
}

/** Follows a link, or a row's link, and shows what it has changed. @param {MouseEvent} event */
function follow(event) {
  const target = /** @type {Element} */ (event.target);
  const isSelecting = getSelection()?.isCollapsed === false;
  const ofRow = isSelecting ? null : target.closest("tr")?.querySelector("a");
  const anchor = target.closest("a") ?? ofRow;
  if (!anchor || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  const [before, isInTimeline] = [address(), anchor.closest("#timeline") !== null];
  go(anchor.href);

  /** @param {string[]} parts */
  const hasNew = (...parts) =>
    [...address({}, parts)].some((pair) => !before.has(pair[0], pair[1]));
  if (isInTimeline) return;
  const place = hasNew("with", "span") ? "#timeline" : hasNew("split", "by", "given") && "#results";
  if (!place || (place === "#results" && address().has("with") && !hasNew("by"))) return;
  find(place).focus({ preventScroll: true });
  const { top } = find(place).getBoundingClientRect();
  if (top < 0 || top > innerHeight / 2) find(place).scrollIntoView();
}
