// The Client. types.d.ts describes its methods.

import { Code, FaltungError, checkFrames, invalid, refuseUnknown } from "./errors.js";
import { concatenate, configOf, filterOf, wavOf } from "./messages.js";
import { Scene, sceneConfigOf } from "./scene.js";
import { handshake } from "./socket.js";
import { Stream } from "./stream.js";

/** @import * as api from "./types.js" */

export { Code, FaltungError };

export class Client {
  #url;
  #ticket;
  /** @type {Record<string, string>} */
  #headers;

  /** @param {string | URL} url @param {api.Credentials | api.TicketSource} credentials */
  constructor(url = globalThis.location?.origin ?? "http://localhost:8080", credentials = {}) {
    const { token, ticket, ...unknown } =
      typeof credentials === "function" ? { ticket: credentials, token: "" } : credentials;
    refuseUnknown(unknown);
    if (!/^(https?:\/)?\//i.test(String(url)))
      throw invalid(`${url} is not a URL like http://host`);
    if (/[^!-~]/.test(token?.trim() ?? "")) throw invalid("a token is ASCII, without spaces");
    this.#url = new URL(url, globalThis.location?.href).href.replace(/\/$/, "");
    this.#ticket = ticket;
    this.#headers = token ? { Authorization: `Bearer ${token.trim()}` } : {};
  }

  async filters() {
    const filters = [];
    let page_token;
    do {
      const page = await this.#json("GET", "filters", { page_token });
      filters.push(...(page.filters ?? []).map(filterOf));
      page_token = page.next_page_token;
    } while (page_token);
    return filters;
  }

  /** @param {string} name */
  async get(name) {
    return filterOf(await this.#json("GET", pathOf(name)));
  }

  /** @param {string} name */
  async delete(name) {
    await this.#request("DELETE", pathOf(name));
  }

  /** @param {string} name @param {ArrayLike<number>} taps @param {api.TapsOptions} options */
  async register(name, taps, { channels = 1, rate = 0, inputs = 0, ...flags } = {}) {
    return this.add(name, wavOf(taps, channels), { rate, inputs, ...flags });
  }

  /** @param {string} name @param {api.FileData} file @param {api.Flags} flags */
  async add(name, file, flags = {}) {
    return registered(await this.#request("PUT", pathOf(name), flags, file));
  }

  /** @param {string} name @param {api.Flags} flags */
  async design(name, flags) {
    return registered(await this.#request("POST", `${pathOf(name)}/design`, flags));
  }

  /** @param {string} name @param {{ext?: string}} flags */
  download(name, flags = {}) {
    return this.#request("GET", `${pathOf(name)}/file`, flags);
  }

  /** @param {string} name @returns {Promise<api.Analysis>} */
  analyze(name) {
    return this.#json("GET", `${pathOf(name)}/analysis`);
  }

  /** @param {string} name @returns {Promise<api.Curves>} */
  curves(name, channel = 0) {
    return this.#json("GET", `${pathOf(name)}/curves`, { channel });
  }

  /** @returns {Promise<"admin" | "stream" | "none">} */
  async role() {
    return (await this.#json("GET", "access")).role;
  }

  /** @param {{filters?: string[], maxSockets?: number}} options @returns {Promise<api.Ticket>} */
  async ticket({ filters, maxSockets, ...unknown } = {}) {
    refuseUnknown(unknown);
    return this.#json("POST", "tickets", {}, JSON.stringify({ filters, max_sockets: maxSockets }));
  }

  /** @param {string} filter @param {ArrayLike<number>} signal @param {api.StreamOptions} options */
  async convolve(filter, signal, options = {}) {
    checkFrames(signal, options.channels ?? 1);
    const chunk = Math.max(1, Math.min(1 << 15, signal.length / (options.channels ?? 1)));
    const stream = await this.stream(filter, { chunk, ...options });
    return concatenate(await Promise.all([stream.process(signal), stream.finish()]));
  }

  /** @param {string} filter @param {api.FileData} file @param {api.Flags} flags */
  apply(filter, file, flags = {}) {
    return this.#request("POST", "convolve", { filter, ...flags }, file);
  }

  /** @param {string} filter @param {api.StreamOptions} options */
  async stream(filter, options = {}) {
    const config = configOf(filter, options);
    const socket = await this.#connect("stream");
    return handshake(socket, config, (info) => new Stream(socket, config, info));
  }

  /** @param {string} bank @param {api.SceneOptions} options */
  async scene(bank, options = {}) {
    const config = sceneConfigOf(bank, options);
    const socket = await this.#connect("scene");
    return handshake(socket, config, (info) => new Scene(socket, config.chunk_frames_hint, info));
  }

  /** @param {AudioContext} context @param {string} filter @param {api.NodeOptions} options */
  async audioNode(context, filter, options = {}) {
    if (!context.audioWorklet) {
      throw new FaltungError(Code.FAILED_PRECONDITION, "live audio needs https, or localhost");
    }
    // That module extends a class which Node lacks.
    const { FaltungNode } = await import("./audio-node.js");
    return FaltungNode.open(this.stream.bind(this), context, filter, options);
  }

  /** @param {string} path @returns {Promise<WebSocket>} */
  async #connect(path) {
    const isNode = !("location" in globalThis);
    let ticket = await (typeof this.#ticket === "function" ? this.#ticket() : this.#ticket);
    // A browser cannot set headers on a WebSocket.
    if (!isNode && this.#headers.Authorization) ticket ??= await this.ticket();
    if (typeof ticket === "object") ticket = ticket.ticket;
    const url = this.#urlOf(path, { ticket }).replace(/^http/, "ws");
    if (!isNode) return new WebSocket(url);
    const { default: NodeSocket } = await import("ws");
    return /** @type {any} */ (new NodeSocket(url, { headers: this.#headers }));
  }

  /** @param {string} path @param {api.Flags} flags */
  #urlOf(path, flags) {
    const url = new URL(`${this.#url}/v1/${path}`);
    for (const [name, values] of Object.entries(flags)) {
      for (const value of [values ?? []].flat()) url.searchParams.append(name, String(value));
    }
    return url.href;
  }

  /**
   * @param {string} method @param {string} path @param {api.Flags} flags
   * @param {api.FileData} [body]
   * @returns {Promise<api.WithNotices<Blob>>}
   */
  async #request(method, path, flags = {}, body) {
    let response, blob;
    try {
      const request = { method, headers: this.#headers, body: /** @type {BodyInit} */ (body) };
      response = await fetch(this.#urlOf(path, flags), request);
      blob = await response.blob();
    } catch (cause) {
      const message = `${this.#url} cannot be reached, or does not allow this page's origin`;
      throw Object.assign(new FaltungError(Code.UNAVAILABLE, message), { cause });
    }
    if (!response.ok) throw errorOf(response, await blob.text());
    // Each notice is a JSON string, and fetch joins the headers with commas.
    const notices = JSON.parse(`[${response.headers.get("Faltung-Notice") ?? ""}]`);
    return Object.assign(blob, { notices });
  }

  /**
   * @param {string} method @param {string} path @param {api.Flags} [flags] @param {string} [body]
   * @returns {Promise<any>}
   */
  async #json(method, path, flags, body) {
    return JSON.parse(await (await this.#request(method, path, flags, body)).text());
  }
}

/** @param {string} name */
const pathOf = (name) => `filters/${encodeURIComponent(name)}`;

/** @param {api.WithNotices<Blob>} answer */
async function registered(answer) {
  return { ...filterOf(JSON.parse(await answer.text())), notices: answer.notices };
}

/** @param {Response} response @param {string} text */
function errorOf({ status, headers }, text) {
  if (!text.startsWith('{"code":')) {
    const code = status >= 502 ? Code.UNAVAILABLE : Code.UNKNOWN;
    return new FaltungError(
      code,
      `something other than the gateway has answered with HTTP ${status}`,
    );
  }
  const { code, message } = JSON.parse(text);
  return new FaltungError(code, message, 1000 * Number(headers.get("Retry-After")));
}
