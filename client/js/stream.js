// One stream over a WebSocket. types.d.ts describes its methods.

import { Code, FaltungError, checkFrames, refuseUnknown } from "./errors.js";
import { concatenate, infoOf } from "./messages.js";
import { KEEPALIVE_MS, errorOf } from "./socket.js";

/** @typedef {ReturnType<typeof import("./messages.js").configOf>} Config */

const MAX_MESSAGE_SAMPLES = 1 << 18;

export class Stream {
  /** @type {import("./types.js").StreamInfo} */
  info;
  #socket;
  #config;
  /** How far the answered output lags behind the input, in frames at the upsampled rate. */
  #lag;
  #sentFrames = 0;
  #promisedSamples = 0;
  /** @type {Float32Array[]} Output that no call has taken yet. */
  #parts = [];
  #partSamples = 0;
  /** @type {{samples: number, resolve(y: Float32Array): void, reject(error: Error): void}[]} */
  #calls = [];
  /** @type {FaltungError | null} Why no more input is taken. */
  #end = null;
  #keepalive;

  /** @param {WebSocket} socket @param {Config} config @param {any} info */
  constructor(socket, config, info) {
    this.info = infoOf(info);
    this.#socket = socket;
    this.#config = config;
    const { first_frame_index = 0, extra_frame_count = 0 } = info.timeline;
    this.#lag = Math.max(Number(first_frame_index), -Number(extra_frame_count));
    socket.onmessage = ({ data }) => this.#receive(data);
    socket.onclose = () => this.#fail(new FaltungError(Code.UNAVAILABLE, "the gateway was lost"));
    this.#keepalive = setInterval(() => this.#end ?? socket.send(new Uint8Array()), KEEPALIVE_MS);
  }

  /** @param {ArrayLike<number>} chunk */
  async process(chunk) {
    if (this.#end) throw this.#end;
    const { channel_count, up_factor, down_factor } = this.#config;
    checkFrames(chunk, channel_count);
    // The caller may reuse its array, so this copies even a Float32Array.
    const samples = new Float32Array(chunk);
    for (let start = 0; start < samples.length; start += MAX_MESSAGE_SAMPLES) {
      this.#socket.send(samples.subarray(start, start + MAX_MESSAGE_SAMPLES));
    }
    this.#sentFrames += samples.length / channel_count;
    const dueFrames = Math.ceil(
      Math.max(0, this.#sentFrames * up_factor - this.#lag) / down_factor,
    );
    return this.#expect(dueFrames * this.info.output_channel_count - this.#promisedSamples);
  }

  /** @param {string} filter @param {{fade?: number}} options */
  switch(filter, { fade, ...unknown } = {}) {
    refuseUnknown(unknown);
    if (this.#end) return;
    this.#socket.send(JSON.stringify({ filter_switch: { filter, fade_frame_count: fade } }));
  }

  async finish() {
    if (this.#end) throw this.#end;
    this.#end = new FaltungError(Code.FAILED_PRECONDITION, "the stream has finished");
    this.#socket.send(JSON.stringify({ end: {} }));
    return this.#expect(Infinity);
  }

  close() {
    this.#fail(new FaltungError(Code.CANCELLED, "the stream was closed"));
  }

  /** @param {number} samples @returns {Promise<Float32Array>} */
  #expect(samples) {
    this.#promisedSamples += samples;
    return new Promise((resolve, reject) => {
      this.#calls.push({ samples, resolve, reject });
      this.#answerCalls();
    });
  }

  /** @param {string | ArrayBuffer} data */
  #receive(data) {
    if (typeof data !== "string") {
      this.#parts.push(new Float32Array(data));
      this.#partSamples += data.byteLength / 4;
      return this.#answerCalls();
    }
    const { info, summary, error } = JSON.parse(data);
    if (info) this.info = infoOf(info);
    if (error) this.#fail(errorOf(error));
    if (summary) {
      for (const call of this.#calls.splice(0)) call.resolve(this.#take(call.samples));
      this.close();
    }
  }

  #answerCalls() {
    while (this.#calls[0]?.samples <= this.#partSamples) {
      const [call] = this.#calls.splice(0, 1);
      call.resolve(this.#take(call.samples));
    }
  }

  /** @param {number} most */
  #take(most) {
    const all = this.#parts.length === 1 ? this.#parts[0] : concatenate(this.#parts);
    this.#parts = all.length > most ? [all.slice(most)] : [];
    this.#partSamples = Math.max(0, all.length - most);
    return all.length > most ? all.slice(0, most) : all;
  }

  /** @param {FaltungError} error */
  #fail(error) {
    this.#end ??= error;
    clearInterval(this.#keepalive);
    this.#socket.close();
    for (const call of this.#calls.splice(0)) call.reject(error);
  }
}
