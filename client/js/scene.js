// One scene over a WebSocket. types.d.ts describes its methods.

import { Code, FaltungError, checkFinite, checkFrames, invalid, refuseUnknown } from "./errors.js";
import { concatenate, filterOf } from "./messages.js";
import { KEEPALIVE_MS, errorOf } from "./socket.js";

/** @import { Listener, Mixes, SceneOptions, Source } from "./types.js" */

/** The proto's SceneConfig. @param {string} bank @param {SceneOptions} options */
export function sceneConfigOf(bank, options) {
  const { rate = 0, taps = 0, referenceDistance = 1, room = "", roomGain = 1, ...rest } = options;
  const { chunk = 0, realTime = false, maxPairs = 0, ...unknown } = rest;
  refuseUnknown(unknown);
  checkFinite({ rate, taps, referenceDistance, roomGain, chunk, maxPairs });
  return {
    bank,
    sample_rate_hz: rate,
    tap_count: taps,
    reference_distance_m: referenceDistance,
    room,
    room_gain: roomGain,
    chunk_frames_hint: chunk,
    real_time: realTime,
    max_pair_count: maxPairs,
  };
}

export class Scene {
  /** @type {import("./types.js").SceneInfo} */
  info;
  #socket;
  #frames;
  /** @type {Record<string, Float32Array[]>} The answer so far, by listener. */
  #parts = {};
  /** @type {{resolve(mixes: Mixes): void, reject(error: Error): void, isLast?: boolean}[]} */
  #calls = [];
  /** @type {FaltungError | null} Why no more input is taken. */
  #end = null;
  #keepalive;

  /** @param {WebSocket} socket @param {number} chunkFrames @param {any} info */
  constructor(socket, chunkFrames, info) {
    this.info = {
      bank: filterOf(info.bank),
      room: info.room ? filterOf(info.room) : null,
      sample_rate_hz: info.sample_rate_hz,
      tap_count: Number(info.tap_count),
      tail_frame_count: Number(info.tail_frame_count ?? 0),
    };
    this.#socket = socket;
    this.#frames = chunkFrames;
    socket.onmessage = ({ data }) => this.#receive(JSON.parse(data));
    socket.onclose = () => this.#fail(new FaltungError(Code.UNAVAILABLE, "the gateway was lost"));
    this.#keepalive = setInterval(() => this.#end ?? socket.send("{}"), KEEPALIVE_MS);
  }

  /**
   * @param {Record<string, Source>} sources @param {Record<string, Listener>} listeners
   * @param {{frames?: number}} options
   * @returns {Promise<Mixes>}
   */
  async process(sources, listeners, { frames, ...unknown } = {}) {
    if (this.#end) throw this.#end;
    refuseUnknown(unknown);
    if (sources instanceof Map || listeners instanceof Map)
      throw invalid("give the sources and the listeners as objects, by their ids");
    const lengths = Object.values(sources).flatMap(({ samples }) => samples?.length ?? []);
    const frame_count = frames ?? lengths[0] ?? this.#frames;
    if (!frame_count) throw invalid("no source has samples, so give the chunk's frames");
    if (lengths.some((length) => length !== frame_count))
      throw invalid(`all sources of the chunk must have ${frame_count} samples, or none`);
    const chunk = {
      frame_count,
      sources: Object.entries(sources).map(sourceOf),
      listeners: Object.entries(listeners).map(listenerOf),
    };
    this.#frames = frame_count;
    this.#socket.send(JSON.stringify({ chunk }));
    return new Promise((resolve, reject) => this.#calls.push({ resolve, reject }));
  }

  /** @returns {Promise<Mixes>} */
  async finish() {
    if (this.#end) throw this.#end;
    this.#end = new FaltungError(Code.FAILED_PRECONDITION, "the scene has finished");
    this.#socket.send(JSON.stringify({ end: {} }));
    return new Promise((resolve, reject) => this.#calls.push({ resolve, reject, isLast: true }));
  }

  close() {
    this.#fail(new FaltungError(Code.CANCELLED, "the scene was closed"));
  }

  /** @param {any} response */
  #receive({ mixes, summary, error }) {
    if (error) return this.#fail(errorOf(error));
    for (const { id = "0", samples } of mixes?.listeners ?? []) {
      (this.#parts[id] ??= []).push(fromBase64(samples));
    }
    // The tails are given with the summary, because there may be none.
    if (summary || (mixes && !mixes.continues && !this.#calls[0]?.isLast)) {
      const whole = Object.entries(this.#parts).map(([id, parts]) => [id, concatenate(parts)]);
      this.#parts = {};
      this.#calls.shift()?.resolve(Object.fromEntries(whole));
    }
    if (summary) this.close();
  }

  /** @param {FaltungError} error */
  #fail(error) {
    this.#end ??= error;
    clearInterval(this.#keepalive);
    this.#socket.close();
    for (const call of this.#calls.splice(0)) call.reject(error);
  }
}

/** @param {[string, Source]} entry */
function sourceOf([id, { samples, position = [0, 0, 0], gain = 1, ...unknown }]) {
  refuseUnknown(unknown);
  checkFinite({ gain });
  if (samples) checkFrames(samples, 1);
  return {
    id,
    samples: samples ? toBase64(new Float32Array(samples)) : undefined,
    position: fieldsOf("position", "xyz", position),
    gain,
  };
}

/** @param {[string, Listener]} entry */
function listenerOf([id, { position = [0, 0, 0], orientation, gains = {}, ...unknown }]) {
  refuseUnknown(unknown);
  if (gains instanceof Map) throw invalid("give the gains as an object, by the sources' ids");
  for (const gain of Object.values(gains)) checkFinite({ gain });
  return {
    id,
    position: fieldsOf("position", "xyz", position),
    orientation: orientation && fieldsOf("orientation", "wxyz", orientation),
    gains,
  };
}

/** @param {string} name @param {string} letters @param {ArrayLike<number>} values */
function fieldsOf(name, letters, values) {
  if (values?.length !== letters.length || !Array.from(values).every(Number.isFinite))
    throw invalid(`${name} must be the finite numbers [${[...letters].join(", ")}]`);
  return Object.fromEntries([...letters].map((letter, i) => [letter, values[i]]));
}

/** @param {Float32Array} samples */
function toBase64(samples) {
  const bytes = new Uint8Array(samples.buffer);
  let text = "";
  // A function takes only so many arguments.
  for (let start = 0; start < bytes.length; start += 8192) {
    text += Reflect.apply(String.fromCharCode, null, bytes.subarray(start, start + 8192));
  }
  return btoa(text);
}

/** @param {string} base64 */
function fromBase64(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Float32Array(bytes.buffer);
}
