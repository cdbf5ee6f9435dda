// Makes a sound fit a filter's channels for rendering, as the browser does while it plays.

import { wavOf } from "../js/messages.js";
import { inputsOf } from "./player.js";
import { RATE } from "./sounds.js";

/** @import { Filter } from "../js/types.js" */

/**
 * A file that fits is sent as it is, and so is one that the browser cannot decode.
 * @param {Filter} filter @param {AudioBuffer | File} sound
 */
export async function fileFor(filter, sound) {
  const inputs = inputsOf(filter);
  if (sound instanceof AudioBuffer) return { file: await mix(sound, inputs), notices: [] };
  const fitsUsualFiles = filter.input_count === 0 && filter.channel_count <= 2;
  const decoder = new OfflineAudioContext(1, 1, RATE);
  const buffer = fitsUsualFiles
    ? null
    : await decoder.decodeAudioData(await sound.arrayBuffer()).catch(() => null);
  const fitting = [inputs, filter.input_count || filter.channel_count];
  if (!buffer || fitting.includes(buffer.numberOfChannels)) return { file: sound, notices: [] };
  const notice = `the browser has mixed the file to the filter's ${inputs} input${inputs > 1 ? "s" : ""}, which the code below does not`;
  return { file: await mix(buffer, inputs), notices: [notice] };
}

/** @param {AudioBuffer} buffer @param {number} channels */
async function mix(buffer, channels) {
  const context = new OfflineAudioContext(channels, buffer.length, RATE);
  const source = new AudioBufferSourceNode(context, { buffer });
  source.connect(context.destination);
  source.start();
  const mixed = await context.startRendering();
  const frames = new Float32Array(buffer.length * channels);
  for (let c = 0; c < channels; c++) {
    mixed.getChannelData(c).forEach((sample, k) => (frames[k * channels + c] = sample));
  }
  return wavOf(frames, channels, RATE);
}
