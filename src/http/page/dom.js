// Formats figures and updates elements.
// Text from the data is only ever set as text, and is never parsed as markup.

/** @import {Item} from "./types.js" */

export const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 }).format;
export const roundPercent = new Intl.NumberFormat("en", {
  style: "percent",
  maximumSignificantDigits: 2,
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
 * Makes a list's children match `entries`, keeping the elements of those that stay.
 * @template {{key: string, items: Item[]}} Entry
 * @param {HTMLElement} list
 * @param {string} template
 * @param {Entry[]} entries
 * @param {(element: HTMLElement, entry: Entry) => void} draw
 */
export function reconcile(list, template, entries, draw) {
  const wanted = new Set(entries.map((entry) => entry.key));
  /** @type {Map<string, HTMLElement>} */
  const kept = new Map();
  for (const child of /** @type {HTMLElement[]} */ ([...list.children])) {
    const key = child.dataset.key ?? "";
    if (wanted.has(key) && !kept.has(key)) kept.set(key, child);
    else child.remove();
  }
  entries.forEach((entry, index) => {
    const element = kept.get(entry.key) ?? create(template, entry.key);
    kept.delete(entry.key);
    drawItems(find(".items", element), entry.items);
    draw(element, entry);
    if (list.children[index] !== element) list.insertBefore(element, list.children[index] ?? null);
  });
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
  const inFull = find("#in-full").matches(":checked");
  while (cell.children.length > items.length) cell.lastElementChild?.remove();
  items.forEach(({ text, short }, index) => {
    if (!cell.children[index]) cell.append(document.createElement("span"));
    write(`:scope > :nth-child(${index + 1})`, inFull ? text : short, cell).title = text;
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
