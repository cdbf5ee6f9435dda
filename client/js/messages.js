// Between this package's values and the gateway's JSON and files.

import { checkFinite, checkFrames, invalid, refuseUnknown } from "./errors.js";

/** @import { Filter, StreamInfo, StreamOptions } from "./types.js" */

/**
 * Protobuf's JSON leaves zeros out, and has 64-bit integers as strings.
 * @param {any} json
 * @returns {Filter}
 */
export function filterOf(json) {
  const zeros = { revision: "", channel_count: 0, input_count: 0, sample_rate_hz: 0 };
  const tap_count = Number(json.tap_count ?? 0);
  return { ...zeros, direction_count: 0, description: "", create_time: "", ...json, tap_count };
}

/** @param {any} json @returns {StreamInfo} */
export function infoOf(json) {
  return {
    filter: filterOf(json.filter),
    output_channel_count: json.output_channel_count,
    tap_count: Number(json.tap_count),
    start_frame_index: Number(json.start_frame_index ?? 0),
    delay_frame_count: Number(json.delay_frame_count ?? 0),
  };
}

/** The proto's StreamConfig. @param {string} filter @param {StreamOptions} options */
export function configOf(filter, options) {
  const {
    rate = 0,
    channels = 1,
    wet = 1,
    dry = 0,
    mode = "full",
    align = "lead",
    ...rest
  } = options;
  const { up = 1, down = 1, history = 0, chunk = 0, realTime = false, ...unknown } = rest;
  refuseUnknown(unknown);
  checkFinite({ rate, channels, wet, dry, up, down, history, chunk });
  if (Math.min(channels, up, down) < 1) throw invalid("channels, up and down must be at least 1");
  return {
    filter,
    channel_count: channels,
    sample_rate_hz: rate,
    resample_filter: up === 1 && down === 1,
    wet_gain: wet,
    dry_gain: dry,
    mode: `OUTPUT_MODE_${mode}`.toUpperCase(),
    alignment: `ALIGNMENT_${align}`.toUpperCase(),
    up_factor: up,
    down_factor: down,
    history_frame_count: history,
    chunk_frames_hint: chunk,
    real_time: realTime,
  };
}

/**
 * A WAV file of doubles.
 * @param {ArrayLike<number>} samples @param {number} channels
 */
export function wavOf(samples, channels, rate = 48000) {
  checkFrames(samples, channels);
  const data = Float64Array.from(samples);
  const [isFloat, frameBytes] = [3, 8 * channels];
  const format = [16, isFloat | (channels << 16), rate, rate * frameBytes, frameBytes | (64 << 16)];
  const [riffSize, dataSize] = [36, 0].map((more) => Uint32Array.of(data.byteLength + more));
  return new Blob(["RIFF", riffSize, "WAVEfmt ", Uint32Array.from(format), "data", dataSize, data]);
}

/** @param {Float32Array[]} parts */
export function concatenate(parts) {
  const whole = new Float32Array(parts.reduce((sum, part) => sum + part.length, 0));
  parts.reduce((offset, part) => (whole.set(part, offset), offset + part.length), 0);
  return whole;
}
