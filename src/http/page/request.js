// Keeps the answer to one question up to date, without asking more often than the server can bear.

/** The same question waits this many times as long as an answer takes, within these limits. */
const PAUSE_FACTOR = 30;
const [MIN_PAUSE_MS, MAX_PAUSE_MS] = [1000, 5000];

/** @template Answer */
export class RepeatedRequest {
  /** The last answer. It stays while another question is asked. @type {Answer | null} */
  answer = null;
  /** Why the last try gave no answer, if it gave none. */
  error = "";
  /** Whether the question has had neither an answer nor a final refusal yet. */
  isPending = false;
  #url = "";
  /** The versions of the data that are wanted, and that were last asked about. */
  #wanted = "";
  /** @type {string | null} */
  #asked = null;
  /** When the data changed after the last answer, if it has. @type {number | null} */
  #behindSince = null;
  /** How long the last answer took. */
  #cost = 0;
  #abort = new AbortController();
  #isWaiting = false;
  #onChange;

  /** @param {() => void} onChange Called when there is more to show, or it is time to ask again. */
  constructor(onChange) {
    this.#onChange = onChange;
  }

  /** For how many seconds the answer has been out of date. */
  get lag() {
    return this.#behindSince === null ? 0 : (performance.now() - this.#behindSince) / 1000;
  }

  /**
   * Asks, if the question or the version of the data has changed. An empty `url` asks nothing.
   * @param {string} url @param {string} version
   */
  want(url, version) {
    if (url !== this.#url) {
      this.#abort.abort();
      this.#abort = new AbortController();
      [this.#url, this.error, this.isPending] = [url, "", url !== ""];
      [this.#asked, this.#behindSince, this.#isWaiting, this.#cost] = [null, null, false, 0];
      if (!url) this.answer = null;
    }
    this.#wanted = version;
    if (!url || version === this.#asked) return;
    this.#behindSince ??= performance.now();
    if (!this.#isWaiting) this.#ask(this.#abort.signal);
  }

  /** @param {AbortSignal} signal */
  async #ask(signal) {
    [this.#asked, this.#isWaiting] = [this.#wanted, true];
    const started = performance.now();
    const response = await fetch(this.#url, { signal }).catch(() => null);
    const body = await response?.json().catch(() => null);
    if (signal.aborted) return;

    // Only the second slow answer in a row lengthens the pause.
    const cost = performance.now() - started;
    let pause = Math.max(MIN_PAUSE_MS, PAUSE_FACTOR * Math.min(cost, this.#cost));
    this.#cost = cost;
    if (!body || response?.headers.has("retry-after")) {
      // The last answer stays until the server has time for the next.
      pause = 1000 * Number(response?.headers.get("retry-after") ?? 2);
      [this.#asked, this.error] = [null, body?.error ?? "the server does not answer"];
    } else {
      [this.answer, this.error] = response?.ok ? [body, ""] : [null, body.error];
      [this.isPending, this.#behindSince] = [false, null];
    }
    this.#onChange();
    await new Promise((resume) => setTimeout(resume, Math.min(pause, MAX_PAUSE_MS)));
    if (signal.aborted) return;
    this.#isWaiting = false;
    this.#onChange();
  }
}
