// Draws the chart of the frequency and the volume, and lets a pointer or the keys read and select.

import { capitalised, compact, find, percent, roundPercent, whole, write } from "./dom.js";
import { arrowOf } from "./incidents.js";

/** @import {Extent, Point, Timeline} from "./types.js" */
/** @typedef {number | null | undefined} Level */

/** A pointer that moves further than this while it is pressed selects a range. */
const DRAG_PIXELS = 6;
/** The room that a label of the axis needs. */
const TICK_PIXELS = 72;

/** @param {Point} point */
const middleOf = ({ extent }) => (extent.start + extent.end) / 2;

/** The lowest round number that is at least `value`. @param {number} value */
function roundUp(value) {
  const decade = 10 ** Math.floor(Math.log10(value));
  return decade * ([1, 1.5, 2, 3, 4, 5, 6, 8].find((step) => step * decade >= value) ?? 10);
}

/** Gives `list` this many children, and returns them. @param {HTMLElement} list @param {number} count */
function resize(list, count) {
  while (list.children.length > count) list.lastElementChild?.remove();
  while (list.children.length < count) list.append(document.createElement("span"));
  return /** @type {HTMLElement[]} */ ([...list.children]);
}

export class Chart {
  #plot = find("#plot");
  /** @type {Timeline | null} */
  #timeline = null;
  /** The position that is being read, and the one at which a selection began. @type {number | null} */
  #cursor = null;
  /** @type {number | null} */
  #anchor = null;
  /** Where on the screen a pointer was pressed, while it is. @type {number | null} */
  #pressedAt = null;
  #onSelect;

  /** @param {(range: string) => void} onSelect */
  constructor(onSelect) {
    this.#onSelect = onSelect;
    this.#listen("keydown", (event) => this.#press(event));
    this.#listen("pointerdown", (event) => {
      if (event.button !== 0) return;
      this.#plot.setPointerCapture(event.pointerId);
      [this.#pressedAt, this.#cursor] = [event.clientX, this.#positionAt(event.clientX)];
    });
    this.#listen("pointermove", ({ clientX }) => {
      this.#cursor = this.#positionAt(clientX);
      if (this.#pressedAt !== null && Math.abs(clientX - this.#pressedAt) > DRAG_PIXELS) {
        this.#anchor ??= this.#positionAt(this.#pressedAt);
      }
    });
    this.#listen("pointerup", () => {
      this.#pressedAt = null;
      if (this.#anchor !== null) this.#select();
    });
    this.#listen("pointercancel", () => this.#rest());
    this.#listen("blur", () => this.#pressedAt === null && this.#rest());
    // A finger leaves when it is lifted, and what it pointed at must still be read.
    this.#listen("pointerleave", ({ pointerType }) => pointerType === "mouse" && this.#rest());
  }

  /** @param {Timeline} timeline */
  draw(timeline) {
    // The axis must not move under a drag.
    if (this.#pressedAt !== null) return;
    this.#timeline = timeline;
    const { points, marks, volume_unit } = timeline;
    this.#drawPanel(
      "#frequency-panel",
      points.map((it) => [it.expected_frequency, ...(it.frequency ?? [])]),
      (top) => `Frequency, 0 to ${roundPercent(top)}`,
    );
    this.#drawPanel(
      "#volume-panel",
      points.map((it) => (it.is_cut ? [] : [it.expected_volume, it.volume, 0, it.volume])),
      (top) => `${capitalised(volume_unit ?? "")}, 0 to ${compact(top)}`,
    );
    resize(find("#marks"), marks.length).forEach((element, index) => {
      element.className = marks[index].kind;
      element.textContent = arrowOf(marks[index].kind);
      this.#place(element, marks[index].extent);
    });
    this.#place(find("#during-band"), timeline.during);
    this.#place(find("#against-band"), timeline.against);

    const every = Math.ceil((timeline.ticks.length * TICK_PIXELS) / this.#plot.clientWidth);
    const ticks = timeline.ticks.filter((_, index) => index % every === 0);
    resize(find("#ticks"), ticks.length).forEach((element, index) => {
      element.textContent = ticks[index].label;
      this.#place(element, { start: ticks[index].at, end: ticks[index].at });
    });
    this.#drawCursor();
  }

  /**
   * Draws a line, a band around it and the expected line, on a scale that starts at zero.
   * @param {string} selector
   * @param {Level[][]} levels For each point, the expected level, the level and the band's ends.
   * @param {(top: number) => string} title
   */
  #drawPanel(selector, levels, title) {
    const panel = find(selector);
    panel.hidden = levels.every(([, level]) => level == null);
    // The wide interval of a small sample must not flatten the line, and nor must a cut step.
    const scaled = levels.filter((_, index) => !this.#points[index].is_cut || levels.length < 4);
    const highest = (/** @type {number[]} */ ...columns) =>
      Math.max(...scaled.flatMap((row) => columns.map((column) => row[column] ?? 0)));
    const top = roundUp(Math.min(highest(0, 3), 1.5 * highest(0, 1) || 1) || 1);
    write(".scale", title(top), panel);

    const xs = this.#points.map((point) => this.#shareAt(middleOf(point)) * 1000);
    /** The corners of each unbroken run of levels in a column. @param {number} column */
    const runs = (column) => {
      /** @type {string[][]} */
      const found = [];
      levels.forEach(({ [column]: level, 1: own }, index) => {
        if (level == null || (column > 0 && own == null)) return;
        if (levels[index - 1]?.[Math.min(column, 1)] == null) found.push([]);
        const y = 100 - Math.min(level / top, 1) * 100;
        found.at(-1)?.push(`${xs[index].toFixed(1)} ${y.toFixed(1)}`);
      });
      return found;
    };
    const line = (/** @type {string[][]} */ all) => all.map((run) => `M${run.join("L")}h0`);
    const lower = runs(2);
    const band = runs(3).map((run, index) => [...run, ...lower[index].reverse()]);
    const lone = runs(1).filter((run) => run.length === 1);
    for (const [name, all] of Object.entries({ expected: runs(0), line: runs(1), band, lone })) {
      find(`.${name}`, panel).setAttribute("d", line(all).join(""));
    }
  }

  /** Marks the point that is being read, or else the last, and describes it. */
  #drawCursor() {
    const [index, selected] = [this.#indexAt(this.#cursor), this.#selected()];
    const point = this.#points[index];
    if (!point || !this.#timeline) return;
    const [start, end] = [middleOf(point), middleOf(point)];
    this.#place(find("#cursor"), this.#cursor === null ? null : { start, end });
    const selection = selected && { start: selected[0].extent.start, end: selected[1].extent.end };
    this.#place(find("#selection"), this.#anchor === null ? null : selection);

    const { frequency, volume, expected_frequency, expected_volume } = point;
    const clauses = [];
    if (frequency) {
      const [share, lower, upper] = frequency.map(percent);
      const expected =
        expected_frequency === null ? "" : `, expected ${percent(expected_frequency)}`;
      clauses.push(`${share}${lower === upper ? "" : ` (${lower} – ${upper})`}${expected}`);
    }
    if (volume !== null) {
      const expected = expected_volume === null ? "" : `, expected ${whole(expected_volume)}`;
      clauses.push(`${whole(volume)} ${this.#timeline.volume_unit}${expected}`);
    }
    const reading = `${capitalised(point.label)}: ${clauses.join("; ") || "not known"}`;
    write("#reading", reading);
    this.#plot.ariaValueMax = String(this.#points.length - 1);
    [this.#plot.ariaValueNow, this.#plot.ariaValueText] = [String(index), reading];
  }

  /** @param {KeyboardEvent} event */
  #press(event) {
    const [index, last] = [this.#indexAt(this.#cursor), this.#points.length - 1];
    /** @type {Record<string, number>} */
    const moves = {
      ArrowLeft: -1,
      ArrowRight: 1,
      PageUp: -10,
      PageDown: 10,
      Home: -last,
      End: last,
    };
    if (event.altKey || event.ctrlKey || event.metaKey || last < 0) return;
    if (event.key === "Enter") this.#select();
    else if (event.key === "Escape") this.#rest();
    else if (event.key in moves) {
      this.#anchor = event.shiftKey ? (this.#anchor ?? middleOf(this.#points[index])) : null;
      this.#cursor = middleOf(this.#points[Math.min(Math.max(index + moves[event.key], 0), last)]);
    } else return;
    event.preventDefault();
  }

  #select() {
    const [first, last] = this.#selected() ?? [];
    this.#anchor = null;
    if (first?.ends && last?.ends) this.#onSelect(`${first.ends[0]}..${last.ends[1]}`);
  }

  #rest() {
    [this.#cursor, this.#anchor, this.#pressedAt] = [null, null, null];
  }

  /** The first and the last point of the selection, if the chart is of times. */
  #selected() {
    const indices = [this.#anchor ?? this.#cursor, this.#cursor].map((it) => this.#indexAt(it));
    const ends = [Math.min(...indices), Math.max(...indices)].map((it) => this.#points[it]);
    return ends[0]?.ends ? ends : null;
  }

  /**
   * @template {keyof HTMLElementEventMap} Name
   * @param {Name} name @param {(event: HTMLElementEventMap[Name]) => void} handle
   */
  #listen(name, handle) {
    this.#plot.addEventListener(name, (event) => {
      handle(event);
      this.#drawCursor();
    });
  }

  get #points() {
    return this.#timeline?.points ?? [];
  }

  /** The index of the point nearest to `position`, or of the last. @param {number | null} position */
  #indexAt(position) {
    if (position === null) return this.#points.length - 1;
    const distances = this.#points.map((point) => Math.abs(middleOf(point) - position));
    return distances.indexOf(Math.min(...distances));
  }

  /** @param {number} clientX */
  #positionAt(clientX) {
    const { left, width } = this.#plot.getBoundingClientRect();
    const { start, end } = this.#timeline?.extent ?? { start: 0, end: 0 };
    return start + ((clientX - left) / width) * (end - start);
  }

  /** How far along the axis `position` is, from 0 to 1. @param {number} position */
  #shareAt(position) {
    const { start, end } = this.#timeline?.extent ?? { start: 0, end: 0 };
    return Math.min(Math.max((position - start) / (end - start || 1), 0), 1);
  }

  /** @param {HTMLElement} element @param {Extent | null} extent */
  #place(element, extent) {
    element.hidden = extent === null;
    for (const [name, position] of Object.entries(extent ?? {})) {
      element.style.setProperty(`--${name}`, `${this.#shareAt(position) * 100}%`);
    }
  }
}
