// Made-up rooms and sounds, so that an empty server has something to play.

import { wavOf } from "../js/messages.js";

export const RATE = 48000;

/**
 * `decay` is the reverberation time, `gap` the time to the first reflection, and `level` the
 * tail's.
 */
export const EXAMPLE_ROOMS = [
  { name: "example-hall", description: "A made-up concert hall", decay: 2.1, gap: 0.024, level: 1 },
  {
    name: "example-studio",
    description: "A made-up small studio",
    decay: 0.4,
    gap: 0.006,
    level: 0.6,
  },
  {
    name: "example-cathedral",
    description: "A made-up cathedral",
    decay: 5.5,
    gap: 0.045,
    level: 1.8,
  },
];

/** For scenes, in which the bank gives the direct sound. */
export const EXAMPLE_REVERB = {
  name: "example-reverb",
  description: "A made-up room without its direct sound",
  decay: 0.9,
  gap: 0.012,
  level: 1,
  direct: 0,
};

/** Noise from -1 to 1 that is the same on every run, so that a room keeps its revision. */
function noiseSource() {
  let state = 1;
  return () => (state = (state * 48271) % 0x7fffffff) / 0x40000000 - 1;
}

/**
 * A stereo WAV file: the direct sound, and then echoes that grow denser until they are noise. The
 * treble dies away sooner than the bass, as it does in air.
 * @param {EXAMPLE_ROOMS[0] & {direct?: number}} room
 */
export function roomFile({ decay, gap, level, direct = 1 }) {
  const noise = noiseSource();
  const frames = Math.round(1.3 * decay * RATE);
  const taps = new Float64Array(2 * frames);
  const gain = level * Math.sqrt(40 / (decay * RATE));
  for (const ear of [0, 1]) {
    let [belowTreble, bass] = [0, 0];
    taps[ear] = direct;
    for (let k = Math.round(gap * RATE); k < frames; k++) {
      const t = k / RATE;
      const density = Math.min(1, (t / (6 * gap)) ** 2);
      const echo = Math.abs(noise()) < density ? noise() / Math.sqrt(density) : 0;
      belowTreble += 0.4 * (echo - belowTreble);
      bass += 0.04 * (echo - bass);
      const fall = (/** @type {number} */ share) => 10 ** ((-3 * t) / (share * decay));
      const bands =
        bass * fall(1.15) + (belowTreble - bass) * fall(1) + (echo - belowTreble) * fall(0.45);
      taps[2 * k + ear] = gain * bands;
    }
  }
  return wavOf(taps, 2, RATE);
}

/**
 * Four seconds of notes, which end early enough for a room to be heard.
 * @param {((t: number) => number)[]} notes Each gives its value at a time since its start.
 * @param {number} spacing
 */
function sequence(notes, spacing) {
  const samples = new Float32Array(4 * RATE);
  notes.forEach((note, i) => {
    const start = Math.round(i * spacing * RATE);
    for (let k = 0; k < RATE; k++) samples[start + k] += note(k / RATE);
  });
  return samples;
}

/** @param {number} cycles */
const sine = (cycles) => Math.sin(2 * Math.PI * cycles);

/** @type {Record<string, () => Float32Array<ArrayBuffer>>} Mono, and made to be looped. */
const RECIPES = {
  tune() {
    const pluck = (/** @type {number} */ semitone) => (/** @type {number} */ t) =>
      [1, 2, 3, 4, 5, 6, 7].reduce((sum, k) => {
        const hz = k * 220 * 2 ** (semitone / 12);
        return sum + (0.25 / k) * sine(hz * t) * Math.exp(-(8 + 4 * k) * t);
      }, 0);
    return sequence([0, 7, 12, 16, 14, 12, 7, 9, 12].map(pluck), 0.25);
  },
  drums() {
    const noise = noiseSource();
    /** @type {Record<string, (t: number) => number>} */
    const drums = {
      K: (t) => 0.5 * sine(50 * t + 3 * (1 - Math.exp(-30 * t))) * Math.exp(-14 * t),
      S: (t) => (0.3 * noise() + 0.2 * sine(190 * t)) * Math.exp(-28 * t),
      h: (t) => 0.15 * noise() * sine(9000 * t) * Math.exp(-70 * t),
    };
    return sequence(
      [..."KhShKKShKhS"].map((letter) => drums[letter]),
      0.25,
    );
  },
  noise() {
    const noise = noiseSource();
    return new Float32Array(4 * RATE).map(() => 0.15 * noise());
  },
};

/** @type {Record<string, AudioBuffer> | undefined} */
let sounds;

/** All are made at the first call, because making one while another plays would cause a dropout. */
export function builtInSounds() {
  sounds ??= Object.fromEntries(
    Object.entries(RECIPES).map(([name, make]) => [name, bufferOf(make())]),
  );
  return sounds;
}

/** @param {Float32Array<ArrayBuffer>} samples */
function bufferOf(samples) {
  const buffer = new AudioBuffer({ length: samples.length, sampleRate: RATE });
  buffer.copyToChannel(samples, 0);
  return buffer;
}

/** @param {BaseAudioContext} context @param {File} file @param {string} advice For an error. */
export async function decodeFile(context, file, advice = "") {
  const decoding = context.decodeAudioData(await file.arrayBuffer());
  const cause = `This browser cannot play ${file.name}.${advice}`;
  return decoding.catch(() => Promise.reject(new Error(cause)));
}

/** @param {string} name */
export const isBuiltIn = (name) => name in RECIPES;
