// Reads and changes the page's address, which holds all that the reader has chosen.

/** @typedef {Record<string, string[]>} Changes The parts to replace. No value removes a part. */

/** The parts of the address. `Parameters::into_choice` in src/http reads them. */
const PARTS = "with given split during against span by rank rules size k".split(" ");

/**
 * Some parts of the address, after `changes`.
 * @param {Changes} changes @param {string[]} parts
 */
export function address(changes = {}, parts = PARTS) {
  const current = new URLSearchParams(location.search);
  const pairs = parts.flatMap((name) =>
    [...new Set(changes[name] ?? current.getAll(name))].map((value) => [name, value]),
  );
  return new URLSearchParams(pairs.filter(([, value]) => value !== ""));
}

/** The link to a query string. Signs that need no escape stay readable. @param {string} query */
export function linkTo(query) {
  return `./?${query}`.replace(/%2F|%3A|%3D/g, decodeURIComponent).replace(/\?$/, "");
}

/** @param {Changes} changes */
export function linkWith(changes) {
  return linkTo(String(address(changes)));
}

/** Adds items to the chosen ones. @param {string[]} items @returns {Changes} */
export function choosing(items) {
  const split = address().get("split");
  return { ...(split ? narrowing(split) : {}), with: [...address().getAll("with"), ...items] };
}

/** Counts only one value of its dimension. @param {string} value @returns {Changes} */
export function narrowing(value) {
  return { given: [...givenBeside(value), value], split: [], by: [] };
}

/** The given values of other dimensions than that of `value`. @param {string} value */
export function givenBeside(value) {
  const given = address().getAll("given");
  return given.filter((other) => other.split("=")[0] !== value.split("=")[0]);
}

/** Goes to a link without loading the page again. @param {string} link */
export function go(link) {
  history.pushState(null, "", link);
  dispatchEvent(new Event("popstate"));
}
