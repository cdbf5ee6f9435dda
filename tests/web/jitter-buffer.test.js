// The worklet's processor, on a simulated network.

import assert from "node:assert/strict";
import { test } from "node:test";
import { defineProcessor } from "../../client/js/jitter-buffer.js";

const [RATE, BLOCK, CHUNK, LEAST, MOST] = [48000, 128, 512, 1920, 24000];

/**
 * Plays the signal 1, 2, 3, ... through a network that doubles it. `delayAt` gives the delay of the
 * chunk that starts at a frame, or null to lose it.
 */
function simulate(seconds, delayAt, gains = { wet: [1], dry: [0] }) {
  const [underWay, reports, played] = [[], [], []];
  let processor;
  const postMessage = (message) => {
    if (!message.samples) return reports.push(message);
    const delay = delayAt(message.start);
    const data = { start: message.start, samples: message.samples.map((x) => 2 * x) };
    if (delay !== null) underWay.push({ due: played.length + delay, data });
  };
  const processorOptions = {
    inputs: 1,
    outputs: 1,
    chunk: CHUNK,
    minLatency: LEAST,
    maxLatency: MOST,
  };
  Object.assign(globalThis, {
    sampleRate: RATE,
    AudioWorkletProcessor: class {
      port = { postMessage };
    },
    registerProcessor: (_, Processor) => (processor = new Processor({ processorOptions })),
  });
  defineProcessor();
  while (played.length < seconds * RATE) {
    while (underWay[0]?.due <= played.length) processor.port.onmessage(underWay.shift());
    const input = Float32Array.from({ length: BLOCK }, (_, i) => played.length + i + 1);
    const output = new Float32Array(BLOCK);
    processor.process([[input]], [[output]], gains);
    played.push(...output);
  }
  return { played, reports, latency: played.length - played.at(-1) / 2 };
}

test("jitter within the latency is not heard, and the dry signal lines up", () => {
  const { played, reports } = simulate(1, (start) => (7 * start) % 1200, { wet: [0.5], dry: [2] });
  assert.deepEqual(reports, []);
  assert.ok(played.every((y, k) => y === 3 * Math.max(0, k + 1 - LEAST)));
});

test("a stall is one dropout that loses no frame, and the latency comes back", () => {
  const stall = (start) => (start === 10 * CHUNK ? 10000 : 0);
  const { played, reports, latency } = simulate(2, stall);
  assert.ok(played.filter(Boolean).every((y, k) => y === 2 * (k + 1)));
  assert.deepEqual(reports.at(-1), { latency: latency / RATE, dropouts: 1 });
  assert.ok(latency > 10000 && latency < 14000);
  const later = simulate(22, stall);
  assert.deepEqual([later.latency, later.reports.at(-1).dropouts], [LEAST, 1]);
});

test("a slow network keeps the latency that it needs", () => {
  const { reports, latency } = simulate(25, () => 6000);
  assert.ok(reports.at(-1).dropouts === 1 && latency > 6000 && latency < 9000);
});

test("after a long loss, nothing old is played, and the latency has its limit", () => {
  const { played, latency } = simulate(4, (start) => (start > RATE && start < 3 * RATE ? null : 0));
  assert.equal(latency, MOST);
  const sounding = played.filter(Boolean);
  assert.ok(sounding.every((y, k) => k === 0 || y > sounding[k - 1]));
  assert.ok(played.every((y, k) => y === 0 || k + 1 - y / 2 <= MOST));
});
