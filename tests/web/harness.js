// A real faltung-web with a server of its own, a real Chromium, and direct convolution.

import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { chromium } from "playwright-core";
import { Client } from "../../client/js/index.js";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const TIMEOUT = 120_000;
export const TOKENS = "admin boss\nstream guest\n";
const BIN = process.env.FALTUNG_BIN ?? `${ROOT}/build/bin`;

/** An empty folder, which is removed after the test. */
export function folderFor(test) {
  const folder = mkdtempSync(`${tmpdir()}/faltung-test-`);
  test.after(() => rmSync(folder, { recursive: true }));
  return folder;
}

/** It stops after the test. Its `client` is an admin. */
export async function startGateway(test, { tokens, flags = [] } = {}) {
  let child;
  const gateway = {
    url: "http://127.0.0.1:0",
    async start() {
      const listen = `--listen=${new URL(gateway.url).host}`;
      const all = [listen, `--store=${folder}/filters.db`, "--drain-seconds=0", ...flags];
      child = spawn(`${BIN}/faltung-web`, all, { env, stdio: ["ignore", "pipe", "inherit"] });
      for await (const line of createInterface(child.stdout)) return (gateway.url = line);
      assert.fail("the gateway has not started");
    },
    async stop() {
      if (child.exitCode === null && child.kill()) await once(child, "exit");
      assert.equal(child.exitCode, 0);
    },
  };
  test.after(gateway.stop);
  const folder = folderFor(test);
  const env = Object.fromEntries(Object.entries(process.env).filter(([x]) => !/^FALTUNG_/.test(x)));
  if (tokens) writeFileSync((env.FALTUNG_TOKEN_FILE = `${folder}/tokens`), tokens);
  await gateway.start();
  return Object.assign(gateway, { folder, client: new Client(gateway.url, { token: "boss" }) });
}

/** Its microphone beeps. */
export function startBrowser() {
  const folders = process.env.PATH.split(":");
  return chromium.launch({
    executablePath: folders.map((folder) => `${folder}/chromium`).find(existsSync),
    args: [
      "--disable-gpu",
      "--no-proxy-server",
      "--use-fake-ui-for-media-stream",
      "--use-fake-device-for-media-stream",
    ],
  });
}

/**
 * The test fails if the page asks another host for anything, or if the browser's console gets an
 * error that `page.expectedErrors` does not match. Pages have `heard()`; see recordSpeakers.
 */
export async function openPage(test, browser, options = {}) {
  const context = await browser.newContext({ viewport: { width: 1280, height: 900 }, ...options });
  const page = await context.newPage();
  page.setDefaultTimeout(TIMEOUT);
  const errors = [];
  page.on("pageerror", (error) => errors.push(error.stack));
  page.on("console", (message) => {
    const isBad = ["error", "warning"].includes(message.type());
    if (isBad && !page.expectedErrors?.test(message.text())) errors.push(message.text());
  });
  page.on("request", (request) => {
    if (!/^(blob:)?http:\/\/127\.0\.0\.1:/.test(request.url())) errors.push(request.url());
  });
  await page.addInitScript(recordSpeakers);
  test.after(async () => {
    await context.close();
    assert.deepEqual(errors, []);
  });
  return page;
}

/** Runs in the page. `heard(frames)` waits for, and gives, the next stereo frames that it plays. */
function recordSpeakers() {
  const worklet = `registerProcessor("recorder", class extends AudioWorkletProcessor {
    process([channels]) {
      const frames = new Float32Array(256).map((_, i) => channels[i % 2]?.[i >> 1] ?? 0);
      this.port.postMessage(frames);
      return true;
    }
  })`;
  const listeners = new Set();
  const connect = AudioNode.prototype.connect;
  AudioNode.prototype.connect = function (target, ...rest) {
    if (target instanceof AudioDestinationNode) {
      const module = URL.createObjectURL(new Blob([worklet], { type: "text/javascript" }));
      globalThis.rate = this.context.sampleRate;
      globalThis.isRecording = this.context.audioWorklet.addModule(module).then(() => {
        const options = { numberOfOutputs: 0, channelCount: 2, channelCountMode: "explicit" };
        const recorder = new AudioWorkletNode(this.context, "recorder", options);
        recorder.port.onmessage = ({ data }) => listeners.forEach((listener) => listener(data));
        connect.call(this, recorder);
      });
    }
    return connect.call(this, target, ...rest);
  };
  globalThis.heard = (frames) =>
    new Promise((resolve) => {
      const samples = [];
      listeners.add(function listener(block) {
        if (samples.push(...block) < 2 * frames) return;
        listeners.delete(listener);
        resolve(samples.slice(0, 2 * frames));
      });
    });
}

/** Converts a file to floats, which a browser can decode. */
export const ffmpeg = (input, format) =>
  execFileSync("ffmpeg", `-v error -i - -c:a pcm_f32le -f ${format} -`.split(" "), { input });

/** Exact in every sample format. */
export function noise(seed, length, scale = 1) {
  const next = () => (seed = (seed * 48271) % 0x7fffffff);
  return Float32Array.from({ length }, () => (scale * ((next() % 65535) - 32767)) / 32768);
}

/** Direct convolution in double, channel by channel. */
export function convolve(x, h, channels = 1) {
  const y = new Float64Array(x.length + h.length - channels);
  for (let i = 0; i < x.length; i++) {
    const channel = i % channels;
    for (let k = 0; k < h.length; k += channels) y[i + k] += x[i] * h[k + channel];
  }
  return y;
}

export function errorDb(actual, expected) {
  assert.equal(actual.length, expected.length);
  let [error, energy] = [1e-300, 0];
  for (let i = 0; i < actual.length; i++) {
    error += (actual[i] - expected[i]) ** 2;
    energy += expected[i] ** 2;
  }
  return 10 * Math.log10(error / energy);
}

export function assertClose(actual, expected, limitDb = -120) {
  const db = errorDb(actual, expected);
  assert.ok(db < limitDb, `the error is ${db} dB`);
}

/** What a loop of the stereo signal `x` settles to, through a stereo filter that is no longer. */
export const looped = (x, h) => convolve([...x, ...x], h, 2).slice(x.length, 2 * x.length);

/**
 * Listens until the page plays one whole period of this stereo signal, from any frame on. A busy
 * machine may cause dropouts, so it need not be the first.
 */
export async function awaitSound(page, period, limitDb = -110) {
  const twice = Float64Array.from([...period, ...period]);
  let best = Infinity;
  for (const end = Date.now() + TIMEOUT; best >= limitDb;) {
    assert.ok(Date.now() < end, `the least error was ${best} dB`);
    const played = await page.evaluate((frames) => globalThis.heard(frames), period.length / 2);
    const errorAt = (lag, length) =>
      errorDb(played.slice(0, length), twice.subarray(lag, lag + length));
    for (let lag = 0; lag < period.length; lag += 2) {
      if (errorAt(lag, 16) < -10) best = Math.min(best, errorAt(lag, period.length));
    }
  }
}
