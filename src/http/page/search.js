// The search box, which adds an item or a value to the chosen ones.

import { choosing, linkWith, narrowing } from "./address.js";
import { find, percent, reconcile, sentence, show, whole, write } from "./dom.js";
import { RepeatedRequest } from "./request.js";

/** @import {SearchResults} from "./types.js" */

export class Search {
  #box = /** @type {HTMLInputElement} */ (find("#search"));
  /** @type {RepeatedRequest<SearchResults>} */
  #results;
  /** The index of the match that Enter takes. */
  #active = 0;
  /** Whether Enter was pressed before the matches had come. */
  #isTaken = false;
  #redraw;

  /** @param {() => void} redraw */
  constructor(redraw) {
    this.#redraw = redraw;
    this.#results = new RepeatedRequest(redraw);
    this.#box.addEventListener("input", () => {
      [this.#active, this.#isTaken] = [0, false];
      redraw();
    });
    this.#box.addEventListener("keydown", (event) => this.#press(event));
    addEventListener("popstate", () => {
      this.#box.value = "";
    });
  }

  /** @param {KeyboardEvent} event */
  #press(event) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.isComposing || (!step && event.key !== "Enter")) return;
    event.preventDefault();
    const count = this.#results.answer?.matches.length || 1;
    if (step) this.#active = (this.#active + step + count) % count;
    else this.#isTaken = true;
    this.#redraw();
    find("#matches").children[this.#active]?.scrollIntoView({ block: "nearest" });
  }

  /** @param {(route: string, parts: string[], more: Record<string, string>) => string} urlOf */
  draw(urlOf) {
    const text = this.#box.value.trim();
    // The matches are asked for once, so that they do not move under the reader's hand.
    this.#results.want(text && urlOf("items", ["during"], { text }), "");
    const { answer, error, isPending } = this.#results;
    const { matches = [], total = 0 } = answer ?? {};
    reconcile(find("#matches"), "#match", matches, (element, match, index) => {
      const changes = match.is_value ? narrowing(match.key) : choosing([match.key]);
      element.setAttribute("href", linkWith(changes));
      element.id = `match-${index}`;
      element.ariaSelected = String(index === this.#active);
      write(".share", match.frequency > 0 ? percent(match.frequency) : "at other times", element);
    });
    this.#box.ariaExpanded = String(matches.length > 0);
    this.#box.setAttribute("aria-activedescendant", total > 0 ? `match-${this.#active}` : "");

    let note = total > 1 ? `${whole(total)} matches.` : "";
    if (total > matches.length) note = `The first ${matches.length} of ${note}`;
    if (answer && total === 0) note = "No sampled item has that in its name.";
    show("#search-note", error ? sentence(error) : note);

    if (this.#isTaken && !isPending) {
      this.#isTaken = false;
      // A click draws the page again, so it must wait until this drawing is over.
      const taken = /** @type {HTMLElement | undefined} */ (
        find("#matches").children[this.#active]
      );
      queueMicrotask(() => taken?.click());
    }
  }
}
