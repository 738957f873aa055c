import { Problem } from './api.js';
import { redraw } from './dom.js';

const MIN_REST_MS = 150;

export const sleep = ms => new Promise(resolve => setTimeout(resolve, ms));

/** Returns error if it is the server's doing. Anything else is a fault of the console's, and is thrown on. */
export function asProblem(error) {
  if (error instanceof Problem) return error;
  throw error;
}

/** Something read from the server. It keeps its last value through a failure. */
export class Resource {
  value = null;
  problem = null;
  #load;
  #running = false;
  #waiting = [];

  constructor(load) {
    this.#load = load;
  }

  /** Resolves after a read that began after this call. Calls that come together share one. */
  refresh() {
    const done = new Promise(resolve => this.#waiting.push(resolve));
    if (!this.#running) this.#run();
    return done;
  }

  async #run() {
    this.#running = true;
    while (this.#waiting.length) {
      const waiting = this.#waiting.splice(0);
      const start = performance.now();
      try {
        [this.value, this.problem] = [await this.#load(), null];
      } catch (error) {
        this.problem = asProblem(error);
      }
      redraw();
      waiting.forEach(resolve => resolve());
      // A large board or a busy server is asked less often.
      await sleep(Math.min(Math.max(MIN_REST_MS, performance.now() - start), 2000));
    }
    this.#running = false;
  }
}
