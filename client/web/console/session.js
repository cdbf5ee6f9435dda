// What all screens share: the client, the token's role, the list of filters, and the connection.
// The session fires "change" when any of these has changed.

import { Client, Code, FaltungError } from "../js/index.js";
import { byId, toast } from "./dom.js";

/** @import { Analysis, Filter } from "../js/types.js" */

export const GATEWAY = new URL(".", location.href).href;
const HEALTH_INTERVAL_MS = 2000;

class Session extends EventTarget {
  token = sessionStorage.getItem("faltung-token") ?? "";
  client = new Client(GATEWAY, { token: this.token });
  /** @type {"admin" | "stream" | "none" | "unknown"} */
  role = "unknown";
  /** @type {Map<string, Filter>} In the order of their names. */
  filters = new Map();
  #isOnline = true;
  /** @type {Map<string, Promise<Analysis>>} By revision. */
  #analyses = new Map();

  /** @param {string} token */
  async signIn(token) {
    this.client = new Client(GATEWAY, { token });
    this.token = token;
    sessionStorage.setItem("faltung-token", token);
    await this.refresh();
  }

  async refresh() {
    const role = await this.client.role();
    const filters = role === "none" ? [] : await this.client.filters();
    this.role = role;
    this.filters = new Map(filters.map((filter) => [filter.name, filter]));
    this.#setOnline(true);
    this.dispatchEvent(new Event("change"));
  }

  /** @param {Filter} filter */
  analyze({ name, revision }) {
    const analysis = this.#analyses.get(revision) ?? this.client.analyze(name);
    this.#analyses.set(revision, analysis);
    analysis.catch(() => this.#analyses.delete(revision));
    return analysis;
  }

  /** Runs what the user has asked for, and reports a failure. @param {() => unknown} work */
  async attempt(work) {
    try {
      await work();
    } catch (error) {
      this.report(error);
    }
  }

  /** @param {unknown} error */
  report(error) {
    const code = error instanceof FaltungError ? error.code : 0;
    if (code === Code.UNAVAILABLE) return this.#setOnline(false);
    // The token has been withdrawn, or someone else has deleted a filter.
    if (code === Code.UNAUTHENTICATED || code === Code.NOT_FOUND) this.refresh().catch(() => {});
    toast(error instanceof Error ? error.message : String(error));
  }

  /** Notices a lost connection, and its return. */
  async watch() {
    try {
      const health = await fetch(`${GATEWAY}healthz`, { signal: AbortSignal.timeout(5000) });
      if (!health.ok) throw new Error(health.statusText);
      if (!this.#isOnline) await this.refresh();
    } catch {
      this.#setOnline(false);
    }
    setTimeout(() => this.watch(), HEALTH_INTERVAL_MS);
  }

  /** @param {boolean} isOnline */
  #setOnline(isOnline) {
    this.#isOnline = isOnline;
    byId("offline").hidden = isOnline;
  }
}

export const session = new Session();
