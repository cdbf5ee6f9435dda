// Plays the plan's sounds through a scene. A FaltungNode does the buffering and the reconnecting,
// and takes the scene for a stream with one channel for each sound.

import { FaltungNode } from "../js/audio-node.js";
import { head, sounds } from "./plan.js";
import { session } from "./session.js";

/** @import { SceneOptions, StreamOptions } from "../js/types.js" */

/**
 * @param {AudioContext} context @param {string} bank
 * @param {SceneOptions} options Those for the room.
 */
export function openSceneNode(context, bank, options) {
  const open = async (/** @type {string} */ name, /** @type {StreamOptions} */ stream = {}) => {
    const { rate, chunk, realTime } = stream;
    const sizes = { rate, chunk, realTime, maxPairs: sounds.length };
    const scene = await session.client.scene(name, { ...options, ...sizes });
    const { bank: filter, tap_count } = scene.info;
    return {
      info: {
        filter,
        tap_count,
        output_channel_count: 2,
        start_frame_index: 0,
        delay_frame_count: 0,
      },
      /** @param {ArrayLike<number>} frames */
      async process(frames) {
        const half = (head.degrees * Math.PI) / 360;
        const orientation = [Math.cos(half), 0, 0, Math.sin(half)];
        const listener = { position: [head.x, head.y, 0], orientation };
        const mixes = await scene.process(sourcesOf(frames), { [sounds.length]: listener });
        return mixes[sounds.length];
      },
      close: () => scene.close(),
    };
  };
  // The page's drawing shares a thread with the chunks, so they get more time than by default.
  return FaltungNode.open(/** @type {any} */ (open), context, bank, {
    channels: sounds.length,
    latency: 0.06,
  });
}

/**
 * A sound that is off stays in the scene, so that its gain is ramped.
 * @param {ArrayLike<number>} frames
 */
function sourcesOf(frames) {
  const sources = sounds.map(({ x, y, isOn }, channel) => {
    const samples = new Float32Array(frames.length / sounds.length);
    for (let k = 0; k < samples.length; k++) samples[k] = frames[k * sounds.length + channel];
    return [channel, { samples, position: [x, y, 0], gain: Number(isOn) }];
  });
  return Object.fromEntries(sources);
}
