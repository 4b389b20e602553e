// Lets the reader ask questions. The address holds the question, so every control is a link to it.

import { capitalised, find, namesOf, percent, reconcile, write } from "./dom.js";
import { drawItemset } from "./itemset.js";
import { drawRanking } from "./ranking.js";
import { RepeatedRequest } from "./request.js";

/** @import {AnswerView, ItemMatch, ItemsetView, Ranking, ViewModel} from "./types.js" */

/** The parts of the address that make the question. `ViewChoice` in src/queries reads them. */
const PARTS = ["rank", "rules", "with", "k", "size"];
const MAX_ROWS = 200;

/**
 * The question in the address, with some parts replaced.
 * @param {Record<string, string[]>} changes
 */
function question(changes = {}) {
  const address = new URLSearchParams(location.search);
  const pairs = PARTS.flatMap((name) =>
    [...new Set(changes[name] ?? address.getAll(name))].map((value) => [name, value]),
  );
  return new URLSearchParams(pairs);
}

/** @param {Record<string, string[]>} changes */
function linkWith(changes) {
  return `./?${question(changes)}`.replace(/\?$/, "");
}

/** Whether the run's own ranking is what the address asks for. @param {Ranking} own */
function isMetBy(own) {
  const parts = [`rank=${own.order}`, `rules=${own.has_rules}`];
  return [...question()].every((pair) => parts.includes(pair.join("=")));
}

export class Explorer {
  /** @type {RepeatedRequest<AnswerView>} */
  #ranking;
  /** @type {RepeatedRequest<ItemsetView>} */
  #itemset;
  /** @type {RepeatedRequest<ItemMatch[]>} */
  #matches;
  #search = /** @type {HTMLInputElement} */ (find("#search"));
  #size = /** @type {HTMLSelectElement} */ (find("#size"));
  #redraw;

  /** @param {() => void} redraw */
  constructor(redraw) {
    this.#redraw = redraw;
    this.#ranking = new RepeatedRequest(redraw);
    this.#itemset = new RepeatedRequest(redraw);
    this.#matches = new RepeatedRequest(redraw);
    addEventListener("popstate", redraw);
    find("#ranking").addEventListener("click", (event) => this.#follow(event));
    this.#search.addEventListener("input", redraw);
    this.#search.addEventListener("keydown", (event) => {
      const first = find("#matches").querySelector("a");
      if (event.key === "Enter") first?.click();
      if (event.key === "ArrowDown") first?.focus();
    });
    this.#size.addEventListener("change", () => {
      this.#open(linkWith({ size: this.#size.value ? [this.#size.value] : [] }));
    });
  }

  /**
   * Draws the controls and the ranking that they ask for, and returns that ranking.
   * @param {ViewModel} viewModel
   */
  draw({ ranking: own, headline, sample }) {
    const [asked, chosen] = [question(), question().getAll("with")];
    const isOwn = own === null || isMetBy(own);
    this.#ranking.want(isOwn ? "" : `api/page/ranking?${asked}`, sample);
    const { answer, error } = this.#ranking;
    const noAnswer = { ranking: null, headline: error ? `${capitalised(error)}.` : "Asking…" };
    const shown = isOwn ? { ranking: own, headline } : (answer ?? noAnswer);

    const whyEmpty = own ? shown.headline : "The leading itemsets will appear here.";
    drawRanking(shown.ranking, whyEmpty, (items) => linkWith({ with: [...chosen, ...items] }));
    if (chosen.length > 0 && shown.ranking && !shown.ranking.has_rules) {
      const title = shown.ranking.order === "lift" ? "With it, by lift" : "Of those, how many hold";
      write("#ranking-title", title);
    }
    this.#drawControls(own, shown.ranking);
    this.#drawMatches(sample);
    this.#drawChosen(chosen, sample);
    return shown;
  }

  /** @param {Ranking | null} own @param {Ranking | null} shown */
  #drawControls(own, shown) {
    const asked = question();
    const hasRules = (asked.get("rules") ?? String(own?.has_rules)) === "true";
    const current = hasRules ? "rules" : (asked.get("rank") ?? own?.order ?? "frequency");
    const rules = own?.has_rules ? ["false"] : [];
    for (const [name, href] of Object.entries({
      frequency: linkWith({ rank: own?.order === "lift" ? ["frequency"] : [], rules }),
      lift: linkWith({ rank: ["lift"], rules }),
      rules: linkWith({ rules: ["true"] }),
    })) {
      find(`#by-${name}`).setAttribute("href", href);
      find(`#by-${name}`).setAttribute("aria-current", String(name === current));
    }
    if (document.activeElement !== this.#size) this.#size.value = asked.get("size") ?? "";
    this.#size.disabled = asked.has("with");
    const k = shown?.k ?? MAX_ROWS;
    find("#more").hidden = k >= MAX_ROWS || (shown?.rows.length ?? 0) < k;
    find("#more").setAttribute("href", linkWith({ k: [String(Math.min(3 * k, MAX_ROWS))] }));
  }

  /** @param {string | null} sample */
  #drawMatches(sample) {
    const text = this.#search.value.trim();
    // The matches are asked for once, so that they do not move under the reader's hand.
    this.#matches.want(text && `api/page/items?${new URLSearchParams({ text })}`, sample && "");
    const { answer, error } = this.#matches;
    reconcile(find("#matches"), "#match", answer ?? [], (element, { items, frequency }) => {
      find("a", element).setAttribute("href", linkWith({ with: namesOf(items) }));
      write(".share", percent(frequency), element);
    });
    const note = answer?.length === 0 ? "No sampled item has that in its name." : error;
    write("#search-note", capitalised(note)).hidden = note === "";
  }

  /** @param {string[]} chosen @param {string | null} sample */
  #drawChosen(chosen, sample) {
    const query = new URLSearchParams(chosen.map((item) => ["with", item]));
    this.#itemset.want(chosen.length > 0 ? `api/page/itemset?${query}` : "", sample);
    find("#chosen").hidden = chosen.length === 0;
    const entries = (this.#itemset.answer?.items ?? []).map((item) => ({
      key: namesOf([item])[0],
      items: [item],
    }));
    reconcile(find("#chosen-items"), "#chosen-item", entries, (element, { key }) => {
      element.setAttribute("href", linkWith({ with: chosen.filter((item) => item !== key) }));
    });
    find("#clear").setAttribute("href", linkWith({ with: [] }));
    drawItemset(this.#itemset.answer);
  }

  /** Follows a link, or a row's link, without loading the page again. @param {MouseEvent} event */
  #follow(event) {
    const target = /** @type {Element} */ (event.target);
    const isSelecting = getSelection()?.isCollapsed === false;
    const ofRow = isSelecting ? null : target.closest("tr")?.querySelector("a");
    const link = target.closest("a") ?? ofRow;
    if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    this.#search.value = "";
    this.#open(link.href);
    // A link that has gone must not take the keyboard's place with it.
    if (!link.checkVisibility())
      find(question().has("with") ? "#chosen" : "#ranking-title").focus();
  }

  /** @param {string} address */
  #open(address) {
    history.pushState(null, "", address);
    this.#redraw();
  }
}
