// The part of a FaltungNode that runs on the page's thread. A worklet has no WebSocket, so this
// passes the chunks between the jitter buffer and a stream. types.d.ts describes the node.

import { Code, FaltungError, invalid, refuseUnknown } from "./errors.js";
import { defineProcessor } from "./jitter-buffer.js";

/** @import { NodeOptions, Stream, StreamOptions } from "./types.js" */
/** @typedef {(filter: string, options?: StreamOptions) => Promise<Stream>} OpenStream */

const CHUNK_FRAMES = 512;
/** A stream that is this far behind has lost its connection, whether or not it knows. */
const MAX_BACKLOG_SECONDS = 5;

/** @type {WeakMap<AudioContext, Promise<void>>} */
const modules = new WeakMap();

/** @param {AudioContext} context */
function loadProcessor(context) {
  if (!modules.has(context)) {
    const source = new Blob([`(${defineProcessor})()`], { type: "text/javascript" });
    modules.set(context, context.audioWorklet.addModule(URL.createObjectURL(source)));
  }
  return modules.get(context);
}

export class FaltungNode extends AudioWorkletNode {
  wet = /** @type {AudioParam} */ (this.parameters.get("wet"));
  dry = /** @type {AudioParam} */ (this.parameters.get("dry"));
  latency;
  dropouts = 0;
  /** @type {FaltungError | null} */
  error = null;
  /** @type {Stream | null} */
  #stream;
  #reopen;
  #filter;
  #outputs;
  /** The number that the stream's next frame of output gets, or -1 before its first input. */
  #nextFrame = -1;
  /** @type {Set<string>} The filters that earlier switches have had the server load. */
  #loaded = new Set();
  #switchCount = 0;
  #closing = new AbortController();

  /**
   * @param {OpenStream} openStream
   * @param {AudioContext} context @param {string} filter @param {NodeOptions} options
   */
  static async open(openStream, context, filter, options) {
    const { channels = 2, wet = 1, dry = 0, latency = 0.04, ...rest } = options;
    const {
      maxLatency = Math.max(0.5, latency),
      realTime = true,
      align,
      history,
      ...unknown
    } = rest;
    refuseUnknown(unknown);
    if (!(latency > 0 && maxLatency >= latency && maxLatency <= MAX_BACKLOG_SECONDS)) {
      throw invalid(
        `latency and maxLatency must be in this order, from 0 to ${MAX_BACKLOG_SECONDS} s`,
      );
    }
    const rate = context.sampleRate;
    const reopen = (/** @type {string} */ name, more = {}) =>
      openStream(name, { rate, channels, chunk: CHUNK_FRAMES, realTime, align, history, ...more });
    await loadProcessor(context);
    const stream = await reopen(filter);
    const outputs = stream.info.output_channel_count;
    try {
      return new FaltungNode(context, stream, reopen, filter, {
        channelCount: channels,
        channelCountMode: "explicit",
        outputChannelCount: [outputs],
        parameterData: { wet, dry },
        processorOptions: {
          inputs: channels,
          outputs,
          chunk: CHUNK_FRAMES,
          minLatency: Math.ceil(latency * rate) + stream.info.delay_frame_count,
          maxLatency: Math.ceil(maxLatency * rate) + stream.info.delay_frame_count,
        },
      });
    } catch (error) {
      stream.close();
      throw invalid(`the browser refuses the node: ${error}`);
    }
  }

  /**
   * @param {AudioContext} context @param {Stream} stream
   * @param {OpenStream} reopen @param {string} filter
   * @param {AudioWorkletNodeOptions} options
   */
  constructor(context, stream, reopen, filter, options) {
    super(context, "faltung", options);
    this.latency = options.processorOptions.minLatency / context.sampleRate;
    this.#stream = stream;
    this.#reopen = reopen;
    this.#filter = filter;
    this.#outputs = stream.info.output_channel_count;
    this.port.onmessage = ({ data }) => {
      if (data.samples) return void this.#filterChunk(data.start, data.samples);
      Object.assign(this, data);
      this.dispatchEvent(new Event("status"));
    };
    const follow = () => context.state === "closed" && this.close();
    context.addEventListener("statechange", follow, { signal: this.#closing.signal });
  }

  get info() {
    return this.#stream?.info ?? null;
  }

  /** @param {string} filter @param {{fade?: number}} [options] */
  async switch(filter, options) {
    const turn = ++this.#switchCount;
    // A server holds a stream's output back while it loads a filter, so another stream loads it.
    try {
      if (!this.#loaded.has(filter)) (await this.#openFitting(filter, { realTime: false })).close();
      this.#loaded.add(filter);
    } catch (error) {
      const failure = /** @type {FaltungError} */ (error);
      // The node's own stream can still switch after its ticket has expired.
      if (!isPassing(failure) && failure.code !== Code.UNAUTHENTICATED) throw error;
    }
    if (turn !== this.#switchCount) return;
    this.#filter = filter;
    this.#stream?.switch(filter, options);
  }

  close() {
    this.#closing.abort();
    this.#stream?.close();
    this.#stream = null;
    this.port.postMessage(null);
    this.disconnect();
  }

  /** @param {string} filter @param {StreamOptions} [options] */
  async #openFitting(filter, options) {
    const stream = await this.#reopen(filter, options);
    if (stream.info.output_channel_count === this.#outputs) return stream;
    stream.close();
    throw invalid(`the filter ${filter} does not have this node's ${this.#outputs} outputs`);
  }

  /** @param {number} start @param {Float32Array} chunk */
  async #filterChunk(start, chunk) {
    const stream = this.#stream;
    if (!stream) return;
    if (this.#nextFrame < 0) this.#nextFrame = start;
    try {
      const info = stream.info;
      const backlog = start - this.#nextFrame - info.delay_frame_count;
      if (backlog > MAX_BACKLOG_SECONDS * this.context.sampleRate) {
        throw new FaltungError(Code.UNAVAILABLE, "the gateway does not answer");
      }
      const samples = await stream.process(chunk);
      const next = this.#nextFrame + samples.length / this.#outputs;
      this.port.postMessage({ start: this.#nextFrame, samples }, [samples.buffer]);
      this.#nextFrame = next;
      if (stream.info !== info) this.dispatchEvent(new Event("status"));
    } catch (error) {
      if (stream === this.#stream) this.#recover(stream, /** @type {FaltungError} */ (error));
    }
  }

  /** @param {Stream} failed @param {FaltungError} cause */
  async #recover(failed, cause) {
    this.#stream = null;
    failed.close();
    // A switch that the server has refused is undone.
    if (!isPassing(cause)) this.#filter = failed.info.filter.name;
    this.#report(cause);
    while (!this.#closing.signal.aborted) {
      try {
        const filter = this.#filter;
        const stream = await this.#openFitting(filter);
        if (this.#closing.signal.aborted) return stream.close();
        if (filter !== this.#filter) stream.switch(this.#filter);
        [this.#stream, this.#nextFrame, this.error] = [stream, -1, null];
        return void this.dispatchEvent(new Event("status"));
      } catch (error) {
        this.#report(/** @type {FaltungError} */ (error));
      }
      const seconds = (this.error && isPassing(this.error) ? 1 : 5) * (1 + Math.random() / 2);
      await new Promise((resolve) => setTimeout(resolve, 1000 * seconds));
    }
  }

  /** @param {FaltungError} error */
  #report(error) {
    this.error = error;
    for (const type of ["status", "error"]) this.dispatchEvent(new Event(type));
  }
}

/** @param {FaltungError} error */
function isPassing({ code, retryDelayMs }) {
  return code === Code.UNAVAILABLE || code === Code.DEADLINE_EXCEEDED || retryDelayMs > 0;
}
