// The life of a page, or of a part of one: its timers and listeners end with it.

const AGAIN_AFTER_MS = 3000;

export class Scope {
  #ending = new AbortController();

  /** `onError` is told of refreshes that fail for another reason than an outage, which the shell shows. */
  constructor(onError) {
    this.onError = onError;
  }

  get ended() {
    return this.#ending.signal.aborted;
  }

  get signal() {
    return this.#ending.signal;
  }

  end() {
    this.#ending.abort();
  }

  atEnd(tidy) {
    if (this.ended) tidy();
    else this.signal.addEventListener("abort", tidy);
  }

  child() {
    const child = new Scope(this.onError);
    if (this.ended) child.end();
    else this.signal.addEventListener("abort", () => child.end(), { signal: child.signal });
    return child;
  }

  on(target, name, listener) {
    target.addEventListener(name, listener, { signal: this.signal });
  }

  /** Runs `work` now and after each pause, never twice at once. Gives a function that runs it again without waiting. */
  every(pauseMs, work, { unseen = false } = {}) {
    let timer, running, wanted, lastFailure;
    const run = async () => {
      clearTimeout(timer);
      wanted = running;
      if (running || this.ended) return;
      running = true;
      try {
        if (unseen || !document.hidden) await work();
        lastFailure = null;
      } catch (error) {
        if (!this.ended && !error.isOutage && error.message !== lastFailure) this.onError(error);
        lastFailure = error.message;
      }
      running = false;
      timer = setTimeout(run, wanted ? 0 : pauseMs);
    };
    this.on(document, "visibilitychange", run);
    this.atEnd(() => clearTimeout(timer));
    run();
    return run;
  }

  /** Gives a function that loads and then shows, unless it was called again meanwhile. It outwaits an outage. */
  latest(load, show) {
    let turn = 0;
    const run = async (...given) => {
      const own = ++turn;
      try {
        const loaded = await load(...given);
        if (own === turn && !this.ended) show(loaded);
      } catch (error) {
        const isWanted = () => own === turn && !this.ended;
        if (error.isOutage) setTimeout(() => isWanted() && run(...given), AGAIN_AFTER_MS);
        else if (isWanted()) this.onError(error);
      }
    };
    return run;
  }
}
