// Repeats a task: never twice at once, and not while the tab is hidden.

const SHORTEST_PAUSE_MS = 2000;
const LONGEST_PAUSE_MS = 15_000;
// A slow service is asked less often, so that an open page takes a small share of its time.
const PAUSE_PER_WORK = 5;

export class Poller {
  #timer = null;
  #running = false;
  #wanted = false;

  /** `task` returns false to stop until the next `now()`. */
  constructor(task) {
    this.task = task;
    document.addEventListener("visibilitychange", () => this.now());
  }

  /** Runs the task at once, or as soon as the run under way has ended. */
  async now() {
    clearTimeout(this.#timer);
    this.#wanted = this.#running;
    if (this.#running || document.hidden) return;
    this.#running = true;
    const began = performance.now();
    let again = true;
    try {
      again = await this.task();
    } finally {
      this.#running = false;
      const rest = Math.min((performance.now() - began) * PAUSE_PER_WORK, LONGEST_PAUSE_MS);
      const pause = this.#wanted ? 0 : Math.max(rest, SHORTEST_PAUSE_MS);
      if (again || this.#wanted) this.#timer = setTimeout(() => this.now(), pause);
    }
  }
}
