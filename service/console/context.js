// What a screen is given: its app, its moment, and calls that keep to both.

import { appPath, Problem, request, write } from "./api.js";
import { announceChange, live, pause } from "./live.js";
import { href } from "./route.js";
import { holds } from "./session.js";

export class Context {
  /** The app's settings at this moment. `position` is that of its last event. */
  facts = null;
  /** The moment's time, when it is in the past. */
  time = null;

  /** `signal` aborts when the screen is left. */
  constructor({ app, screen, at, params }, signal) {
    Object.assign(this, { app, screen, at, params, signal });
  }

  /** The same context, for a part of the screen that also ends with this signal. */
  until(signal) {
    return Object.assign(new Context(this, AbortSignal.any([this.signal, signal])), {
      facts: this.facts,
      time: this.time,
    });
  }

  get inPast() {
    return this.at !== null;
  }

  /** The `before` that keeps a search of the log to the moment. */
  get before() {
    return this.inPast ? this.facts.position + 1 : null;
  }

  /** Whether to offer changes that need this right. The server has the last word. */
  may(right = "manage") {
    return !this.inPast && holds(right);
  }

  /** A link to a screen of this app, at this moment unless another is given. */
  link(screen, params = {}, at = this.at) {
    return href({ app: this.app, screen, at, params });
  }

  /** Read as of now, whatever the moment. */
  get(path, query) {
    return request("GET", appPath(this.app, path), { query, signal: this.signal });
  }

  /** Read as of the moment. */
  read(path, query) {
    return this.get(path, { ...query, at: this.at });
  }

  /** A POST that writes nothing. */
  ask(path, body) {
    return request("POST", appPath(this.app, path), { body, signal: this.signal });
  }

  /** A write to any path of the server. */
  async send(method, path, options) {
    if (this.inPast) throw new Problem(400, { detail: "The past is read-only. Return to now to make a change." });
    const reply = await write(method, path, options);
    announceChange();
    return reply;
  }

  post(path, body) {
    return this.send("POST", appPath(this.app, path), { body });
  }

  /**
   * Call `refresh` after changes to the app, and also `every` so many milliseconds if that is given.
   * Calls never overlap, and a slow one is followed by a long rest, so an open tab costs a busy server little.
   */
  watch(refresh, { every, evenInPast = false } = {}) {
    if ((this.inPast && !evenInPast) || this.signal.aborted) return;
    let wanted = false;
    let running = false;
    const run = async () => {
      wanted = true;
      if (running) return;
      running = true;
      while (wanted && !this.signal.aborted) {
        wanted = false;
        const began = performance.now();
        // What is on screen stays if a refresh fails. The top bar shows a lost connection.
        await refresh().catch(() => {});
        await pause(Math.max(400, 4 * (performance.now() - began)));
      }
      running = false;
    };
    live.addEventListener("change", run, { signal: this.signal });
    if (every) {
      const timer = setInterval(() => document.hidden || run(), every);
      this.signal.addEventListener("abort", () => clearInterval(timer));
    }
  }
}
