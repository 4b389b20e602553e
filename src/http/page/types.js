// The shapes of what the server sends, for the type checker. The browser does not load this file.
// They mirror the types in src/status and src/queries.

/**
 * @typedef {object} ViewModel
 * @property {string | null} caption
 * @property {Changes | null} changes
 * @property {string} headline
 * @property {boolean} is_worker
 * @property {Ranking | null} ranking
 * @property {string | null} sample
 * @property {string} past_version
 * @property {boolean} has_history
 * @property {boolean} is_stale
 * @property {Incident[]} incidents
 * @property {string | null} trouble
 * @property {number} cap
 * @property {number} records
 * @property {number} rate
 * @property {number | null} lag
 * @property {number} rejected
 * @property {number} missed
 * @property {number} reports
 * @property {number} undelivered
 * @property {number} dropped
 */

/**
 * @typedef {object} Changes
 * @property {Incident[]} causes
 * @property {number} omitted
 * @property {string | null} note
 * @property {boolean} is_cut_short
 */

/** @typedef {{words: string, related: number, cause: Item[]}} Change */

/**
 * @typedef {object} Ranking
 * @property {string} title
 * @property {"frequency" | "lift"} order
 * @property {boolean} has_rules
 * @property {boolean} has_history
 * @property {string} status
 * @property {string} scope
 * @property {string} guarantee
 * @property {number} k
 * @property {number} sample_size
 * @property {number | null} midpoint
 * @property {number} axis
 * @property {Row[]} rows
 * @property {string | null} by
 * @property {{key: string, items: Item[], transactions: number, rows: Row[]}[]} segments
 * @property {number} omitted_segments
 * @property {number} omitted
 */

/**
 * @typedef {object} Row
 * @property {string} key
 * @property {number} rank
 * @property {Item[]} items
 * @property {Item[]} consequent
 * @property {number} frequency
 * @property {number} lower
 * @property {number} upper
 * @property {number | null} lift
 * @property {number | null} lift_lower
 * @property {boolean} certain
 * @property {string} verdict
 * @property {{kind: "none" | "new" | "up" | "down", places?: number}} movement
 * @property {(number | null)[]} trend
 */

/**
 * @typedef {object} Incident
 * @property {string} key
 * @property {"entered" | "left" | "rose" | "fell"} kind
 * @property {Item[]} items
 * @property {Change | null} change
 * @property {string} [outcome] It is absent from the causes, which are all open.
 * @property {string} when
 * @property {string} query
 */

/** @typedef {{text: string, short: string, name?: string}} Item */

/** @typedef {{headline: string, ranking: Ranking}} AnswerView */

/** @typedef {{key: string, items: Item[], is_value: boolean, frequency: number}} Match */

/** @typedef {{matches: Match[], total: number}} SearchResults */

/** @typedef {{key: string, items: Item[], shares: (number | null)[], has_changed: boolean}} Value */

/** @typedef {{sentences: string[], dimensions: {key: string, values: Value[], omitted: number}[]}} Breakdown */

/** @typedef {{key: string, kind: "rose" | "fell", items: Item[], frequencies: number[], details: string}} DiffRow */

/** @typedef {{sides: string[], rows: DiffRow[], note: string}} Diff */

/** @typedef {{start: number, end: number}} Extent */

/**
 * @typedef {object} Timeline
 * @property {Extent} extent
 * @property {{at: number, label: string}[]} ticks
 * @property {Point[]} points
 * @property {(Incident & {extent: Extent})[]} marks
 * @property {string | null} volume_unit
 * @property {string | null} expected
 * @property {string | null} range
 * @property {Extent | null} during
 * @property {Extent | null} against
 * @property {string[]} spans
 */

/**
 * @typedef {object} Point
 * @property {Extent} extent
 * @property {string} label
 * @property {string[] | null} ends
 * @property {boolean} is_cut
 * @property {number | null} volume
 * @property {number[] | null} frequency
 * @property {number | null} expected_volume
 * @property {number | null} expected_frequency
 */

export {};
