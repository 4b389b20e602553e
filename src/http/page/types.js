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
 * @property {AlertView[]} alerts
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
 * @property {boolean} has_baseline
 * @property {Cause[]} causes
 * @property {number} omitted
 * @property {string | null} note
 * @property {boolean} is_cut_short
 */

/** @typedef {{key: string, kind: "rose" | "fell", items: Item[], change: Change}} Cause */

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
 * @typedef {object} AlertView
 * @property {string} key
 * @property {"entered" | "left" | "rose" | "fell" | "volume" | "worse" | "recovered"} kind
 * @property {Item[]} items
 * @property {number | null} rank
 * @property {Change | null} change
 * @property {string} age
 */

/** @typedef {{text: string, short: string, name?: string}} Item */

/** @typedef {{headline: string, ranking: Ranking}} AnswerView */

/** @typedef {{key: string, items: Item[], frequency: number}} ItemMatch */

/** @typedef {{items: Item[], now: Point, history: (Point | null)[], alerts: AlertView[]}} ItemsetView */

/**
 * @typedef {object} Point
 * @property {string} scope
 * @property {number} frequency
 * @property {number} lower
 * @property {number} upper
 * @property {AlertView["kind"] | null} alert
 */

export {};
