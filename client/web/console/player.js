// The audio graph of the Listen and Scene screens:
//
//   source -> input -> FaltungNode -> fader -> output -> speakers
//
// The server crossfades between filters of one shape. A filter of another shape needs a new node,
// and then the faders of the two nodes cross.

import { session } from "./session.js";

/** @import { FaltungError, FaltungNode, Filter } from "../js/types.js" */
/** @typedef {{wet: number, dry: number, volume: number}} Gains */

const FADE_SECONDS = 0.05;

/** How many channels a filter is given. @param {Filter} filter */
export const inputsOf = ({ input_count, channel_count }) =>
  input_count || (channel_count > 2 ? 1 : 2);

/** @param {Filter} filter */
function shapeOf(filter) {
  const inputs = inputsOf(filter);
  return `${inputs} to ${filter.input_count > 0 ? filter.channel_count / inputs : Math.max(2, filter.channel_count)}`;
}

export class Player {
  context = new AudioContext();
  input = new GainNode(this.context);
  output = new GainNode(this.context, { gain: 0, channelCount: 2, channelCountMode: "explicit" });
  /** @type {{node: FaltungNode, fader: GainNode, filter: Filter} | null} */
  path = null;
  /** @type {AudioBufferSourceNode | MediaStreamAudioSourceNode | null} */
  #source = null;
  #gains = { wet: 1, dry: 0, volume: 0 };

  #onError;

  /** @param {(error: FaltungError) => void} onError Gets the errors of a stream that has opened. */
  constructor(onError) {
    this.#onError = onError;
    this.output.connect(this.context.destination);
  }

  /** @param {AudioBuffer | MediaStream | null} sound A buffer is looped. */
  play(sound) {
    const old = this.#source;
    old?.disconnect();
    if (old instanceof AudioBufferSourceNode) old.stop();
    else for (const track of old?.mediaStream.getTracks() ?? []) track.stop();
    if (sound instanceof AudioBuffer) {
      this.#source = new AudioBufferSourceNode(this.context, { buffer: sound, loop: true });
      this.#source.start();
    } else {
      this.#source = sound && this.context.createMediaStreamSource(sound);
    }
    this.#source?.connect(this.input);
  }

  /** @param {Gains} gains */
  setGains(gains) {
    this.#gains = gains;
    this.#glide(this.output.gain, gains.volume);
    if (!this.path) return;
    this.#glide(this.path.node.wet, gains.wet);
    this.#glide(this.path.node.dry, gains.dry);
  }

  /** Await one call before the next. @param {Filter | null} filter Null ends the stream. */
  async use(filter) {
    const old = this.path;
    if (old && filter && shapeOf(old.filter) === shapeOf(filter)) {
      const fade = Math.round(FADE_SECONDS * this.context.sampleRate);
      await old.node.switch(filter.name, { fade });
      old.filter = filter;
      return;
    }
    this.fadeTo(filter && { node: await this.#open(filter), filter });
  }

  /** @param {{node: FaltungNode, filter: Filter} | null} next Null ends the stream. */
  fadeTo(next) {
    const old = this.path;
    this.path = next && { ...next, fader: new GainNode(this.context, { gain: 0 }) };
    if (this.path) {
      const { node, fader } = this.path;
      node.addEventListener("error", () => node.error && this.#onError(node.error));
      this.input.connect(node).connect(fader).connect(this.output);
      this.#glide(fader.gain, 1, node.latency);
    }
    if (!old) return;
    this.#glide(old.fader.gain, 0, this.path?.node.latency);
    setTimeout(() => {
      this.input.disconnect(old.node);
      old.node.close();
      old.fader.disconnect();
    }, 1000);
  }

  /** @param {Filter} filter */
  #open(filter) {
    const { wet, dry } = this.#gains;
    // With this history, a long room starts as if it had been sounding all along.
    const history = 6 * this.context.sampleRate;
    // The page's drawing shares a thread with the chunks, so they get more time than by default.
    const options = { channels: inputsOf(filter), wet, dry, history, latency: 0.06 };
    return session.client.audioNode(this.context, filter.name, options);
  }

  /** @param {AudioParam} gain @param {number} value */
  #glide(gain, value, delay = 0) {
    gain.setTargetAtTime(value, this.context.currentTime + delay, FADE_SECONDS / 3);
  }
}
