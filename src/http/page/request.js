// Keeps the answer to one question up to date, without asking more often than the server can bear.

/** The same question waits this many times as long as its last answer took, and at least 1 s. */
const PAUSE_FACTOR = 20;

/** @template Answer */
export class RepeatedRequest {
  /** @type {Answer | null} */
  answer = null;
  /** Why there is no answer, if the server has refused. */
  error = "";
  #url = "";
  /** The sample that was last asked about. @type {string | null | undefined} */
  #sample;
  #abort = new AbortController();
  #isWaiting = false;
  #onChange;

  /** @param {() => void} onChange Called when there is more to show, or it is time to ask again. */
  constructor(onChange) {
    this.#onChange = onChange;
  }

  /**
   * Asks, if the question or the sample has changed. An empty `url` asks nothing.
   * @param {string} url @param {string | null} sample
   */
  want(url, sample) {
    if (url !== this.#url) {
      this.#abort.abort();
      this.#abort = new AbortController();
      [this.#url, this.answer, this.error] = [url, null, ""];
      [this.#sample, this.#isWaiting] = [undefined, false];
    }
    if (url && sample !== null && sample !== this.#sample && !this.#isWaiting) {
      [this.#sample, this.#isWaiting] = [sample, true];
      this.#ask(this.#abort.signal);
    }
  }

  /** @param {AbortSignal} signal */
  async #ask(signal) {
    const started = performance.now();
    const response = await fetch(this.#url, { signal }).catch(() => null);
    const body = await response?.json().catch(() => null);
    if (signal.aborted) return;

    let pause = Math.max(1000, PAUSE_FACTOR * (performance.now() - started));
    if (!body || response?.headers.has("retry-after")) {
      // The last answer stays until the server has time for the next.
      pause = 1000 * Number(response?.headers.get("retry-after") ?? 2);
      [this.#sample, this.error] = [undefined, body?.error ?? "the server does not answer"];
    } else {
      [this.answer, this.error] = response?.ok ? [body, ""] : [null, body.error];
    }
    this.#onChange();
    setTimeout(() => {
      if (signal.aborted) return;
      this.#isWaiting = false;
      this.#onChange();
    }, pause);
  }
}
