// Draws what differs between two ranges, or between one value and the rest.

import { address, choosing, linkWith, narrowing } from "./address.js";
import { drawBars } from "./breakdown.js";
import { find, link, namesOf, percent, reconcile, show, write } from "./dom.js";
import { arrowOf } from "./incidents.js";

/** @import {Diff} from "./types.js" */

/** @param {Diff | null} diff @param {string} whyEmpty */
export function drawDiff(diff, whyEmpty) {
  const [chosen, rows] = [address(), diff?.rows ?? []];
  const split = chosen.get("split");
  write("#rank-side", split ? "Rank only these" : "Rank the first range");
  link("#rank-side", linkWith(split ? narrowing(split) : { against: [] }));
  show("#new-side", diff?.sides[0] ?? "");
  show("#old-side", diff?.sides[1] ?? "");
  write("#diff-note", diff?.note ?? whyEmpty);

  const axis = Math.max(...rows.flatMap((row) => row.frequencies));
  reconcile(find("#differences"), "#difference", rows, (element, row) => {
    find("a", element).setAttribute("href", linkWith(choosing(namesOf(row.items))));
    write(".arrow", arrowOf(row.kind), element).className = `arrow ${row.kind}`;
    write(".new", percent(row.frequencies[0]), element);
    write(".old", percent(row.frequencies[1]), element);
    write(".details", row.details, element);
    drawBars(element, row.frequencies, axis);
  });
}
