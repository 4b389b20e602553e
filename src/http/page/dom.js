// Formats figures and updates elements.
// Text from the data is only ever set as text, and is never parsed as markup.

/** @import {Item} from "./types.js" */

export const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 }).format;
export const roundPercent = new Intl.NumberFormat("en", {
  style: "percent",
  maximumSignificantDigits: 2,
}).format;

export const compact = new Intl.NumberFormat("en", {
  notation: "compact",
  maximumSignificantDigits: 3,
}).format;

/**
 * Formats a percentage with at least two decimals and two significant digits, as the table does.
 * @param {number} share
 */
export function percent(share) {
  const decimals = share > 0 ? 1 - Math.floor(Math.log10(share * 100)) : 2;
  return `${(share * 100).toFixed(Math.min(Math.max(decimals, 2), 6))}%`;
}

/** @param {number} count @param {string} noun */
export function counted(count, noun) {
  return `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
}

/** @param {string} selector @param {ParentNode} within */
export function find(selector, within = document) {
  const element = within.querySelector(selector);
  if (!element) throw new Error(`the page has no ${selector}`);
  return /** @type {HTMLElement} */ (element);
}

/**
 * Sets an element's text. Unchanged text is not set again, which keeps the reader's selection.
 * @param {string} selector @param {string} text @param {ParentNode} within
 */
export function write(selector, text, within = document) {
  const element = find(selector, within);
  if (element.textContent !== text) element.textContent = text;
  return element;
}

/**
 * Sets an element's text, and hides the element if that is empty.
 * @param {string} selector @param {string} text @param {ParentNode} within
 */
export function show(selector, text, within = document) {
  const element = write(selector, text, within);
  element.hidden = text === "";
  return element;
}

/**
 * Sets a link's address, or hides the link if there is none.
 * @param {string} selector @param {string | false | null} href
 */
export function link(selector, href) {
  const element = find(selector);
  element.hidden = !href;
  if (href) element.setAttribute("href", href);
  return element;
}

/**
 * Makes a list's children match `entries`, keeping the elements of those that stay. If the entry
 * with the focus goes, the one in its place gets that.
 * @template {{key: string, items?: Item[]}} Entry
 * @param {HTMLElement} list
 * @param {string} template
 * @param {Entry[]} entries
 * @param {(element: HTMLElement, entry: Entry, index: number) => void} draw
 */
export function reconcile(list, template, entries, draw) {
  const children = /** @type {HTMLElement[]} */ ([...list.children]);
  const focused = children.findIndex((child) => child.contains(document.activeElement));
  const wanted = new Set(entries.map((entry) => entry.key));
  /** @type {Map<string, HTMLElement>} */
  const kept = new Map();
  for (const child of children) {
    const key = child.dataset.key ?? "";
    if (wanted.has(key) && !kept.has(key)) kept.set(key, child);
    else child.remove();
  }
  entries.forEach((entry, index) => {
    const element = kept.get(entry.key) ?? create(template, entry.key);
    kept.delete(entry.key);
    if (entry.items) drawItems(find(".items", element), entry.items);
    draw(element, entry, index);
    // An element loses the focus when it is moved, so the others move around that one.
    while (list.children[index] !== element) {
      if (element === children[focused]) list.append(list.children[index]);
      else list.insertBefore(element, list.children[index] ?? null);
    }
  });
  if (focused >= 0 && !children[focused].isConnected) {
    const next = list.children[focused] ?? list.lastElementChild;
    const anchor = next?.closest("a") ?? next?.querySelector("a");
    anchor?.focus({ preventScroll: true });
  }
}

/**
 * Runs `draw`. If that takes away the element with the focus, the part around it gets the focus.
 * @param {() => void} draw
 */
export function keepingFocus(draw) {
  const parts = [];
  for (let it = document.activeElement; it; it = it.parentElement) parts.push(it);
  draw();
  const focused = document.activeElement;
  if (focused !== document.body && focused?.checkVisibility()) return;
  const part = parts.find((it) => it.hasAttribute("tabindex") && it.checkVisibility());
  if (part instanceof HTMLElement) part.focus({ preventScroll: true });
}

/** @param {string} template @param {string} key */
function create(template, key) {
  const { content } = /** @type {HTMLTemplateElement} */ (find(template));
  const element = find("*", document.importNode(content, true));
  element.dataset.key = key;
  return element;
}

/** @param {HTMLElement} cell @param {Item[]} items */
export function drawItems(cell, items) {
  const inFull = find("#in-full").matches(":checked") || cell.matches(".in-full");
  while (cell.children.length > items.length) cell.lastElementChild?.remove();
  items.forEach(({ text, short }, index) => {
    if (!cell.children[index]) cell.append(document.createElement("span"));
    const element = write(`:scope > :nth-child(${index + 1})`, inFull ? text : short, cell);
    [element.title, element.className] = [text, inFull || short === text ? "" : "is-cut"];
  });
}

/** The items as the data spells them. @param {Item[]} items */
export function namesOf(items) {
  return items.map((item) => item.name ?? item.text);
}

/** @param {string} text */
export function capitalised(text) {
  return text.replace(/^./, (first) => first.toUpperCase());
}

/** Makes a sentence of the server's reason for a refusal. @param {string} reason */
export function sentence(reason) {
  return `${capitalised(reason)}.`;
}
