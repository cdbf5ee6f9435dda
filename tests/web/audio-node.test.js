// The package in Chromium, on the page of another site.

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { after, test } from "node:test";
import { TOKENS, assertClose, awaitSound, convolve, looped, noise } from "./harness.js";
import { openPage, startBrowser, startGateway } from "./harness.js";

const [H, G, X] = [noise(1, 2 * 700, 1 / 32), noise(2, 2 * 300, 1 / 32), noise(3, 2 * 4096, 1 / 2)];
const browser = await startBrowser();
after(() => browser.close());

/** The site's backend has the token, and its page has `client` and `play`. */
async function openSite(t) {
  const site = createServer(async ({ url }, response) => {
    if (url === "/ticket") return response.end((await gateway.client.ticket()).ticket);
    response.setHeader("Content-Type", "text/html").end("<!doctype html>");
  }).listen(0, "127.0.0.1");
  await once(site, "listening");
  const origin = `http://127.0.0.1:${site.address().port}`;
  const page = await openPage(t, browser);
  t.after(() => site.close());
  const gateway = await startGateway(t, { tokens: TOKENS, flags: [`--allow-origin=${origin}`] });
  await gateway.client.register("h", H, { channels: 2 });
  await gateway.client.register("g", G, { channels: 2 });
  await page.goto(origin);
  await page.mouse.click(1, 1); // A page may make sound only after a click.
  await page.evaluate(async (url) => {
    const { Client } = await import(`${url}/js/index.js`);
    const client = new Client(url, { ticket: async () => (await fetch("/ticket")).text() });
    async function play(x, loop, options) {
      const context = new AudioContext({ sampleRate: 48000 });
      const buffer = new AudioBuffer({
        numberOfChannels: 2,
        length: x.length / 2,
        sampleRate: 48000,
      });
      for (const c of [0, 1])
        buffer.copyToChannel(Float32Array.from(x.filter((_, i) => i % 2 === c)), c);
      const source = new AudioBufferSourceNode(context, { buffer, loop });
      globalThis.node = await client.audioNode(context, "h", options);
      source.connect(globalThis.node).connect(context.destination);
      await globalThis.isRecording;
      source.start();
    }
    Object.assign(globalThis, { Client, client, play });
  }, gateway.url);
  return { page, gateway };
}

/* global Client, client, play, node, heard */

test("a page calls the gateway across origins", async (t) => {
  const { page, gateway } = await openSite(t);
  const [y, z, notices] = await page.evaluate(
    async ([url, x]) => {
      const admin = new Client(url, { token: "boss" });
      const { notices } = await admin.add("new", "2", { normalize: "peak" });
      const outputs = [client, admin].map((one) => one.convolve("h", x, { channels: 2 }));
      return [...(await Promise.all(outputs)), notices];
    },
    [gateway.url, [...X]],
  );
  for (const output of [y, z]) assertClose(output, convolve(X, H, 2));
  assert.deepEqual(notices, ["normalized by -6.0 dB"]);
});

test("the speakers get the direct convolution, from its first frame to its tail", async (t) => {
  const { page } = await openSite(t);
  // With this much latency, even a busy machine has no dropout.
  const [played, latency, dropouts] = await page.evaluate(
    async (x) => {
      await play(x, false, { latency: 3, wet: 0.5, dry: 0.25 });
      return [await heard(4 * 48000), node.latency, node.dropouts];
    },
    [...X],
  );
  const expected = convolve(X, H, 2).map((y, i) => 0.5 * y + 0.25 * (X[i] ?? 0));
  const start = played.findIndex((y) => Math.abs(y) > 1e-5);
  assertClose(played.slice(start, start + expected.length), expected);
  assert.deepEqual([latency, dropouts], [3, 0]);
});

test("a delay that is taken out adds to the latency", async (t) => {
  const { page, gateway } = await openSite(t);
  await gateway.client.register("h", [...Array(30000).fill(0), 2], { replace: true });
  await page.evaluate((x) => play(x, true, { align: "peak", dry: 1 }), [...X]);
  await awaitSound(
    page,
    X.map((x) => 3 * x),
  );
});

test("a node switches, outlives a refused switch, and reconnects to a new gateway", async (t) => {
  const { page, gateway } = await openSite(t);
  await page.evaluate((x) => play(x, true, {}), [...X]);
  await awaitSound(page, looped(X, H));
  await page.evaluate(() => node.switch("g"));
  await awaitSound(page, looped(X, G));

  assert.equal(await page.evaluate(() => node.switch("absent").catch(({ code }) => code)), 5);
  // This filter goes away after the node has had it loaded.
  await gateway.client.register("brief", [1]);
  for (const name of ["brief", "g"]) {
    await page.evaluate((name) => node.switch(name), name);
    await page.waitForFunction((name) => node.info.filter.name === name, name);
  }
  await gateway.client.delete("brief");
  const code = await page.evaluate(() => {
    node.switch("brief");
    return new Promise((resolve) => node.addEventListener("error", () => resolve(node.error.code)));
  });
  assert.equal(code, 5);
  await page.waitForFunction(() => node.info?.filter.name === "g" && node.error === null);

  page.expectedErrors = /WebSocket connection/;
  const { ticket } = await gateway.client.ticket();
  const { client } = gateway;
  // The old gateway's ticket is of no use to the new one, so the node has to ask again.
  gateway.client = { ticket: () => client.ticket().catch(() => ({ ticket })) };
  await gateway.stop();
  await page.waitForFunction(() => node.info === null && node.dropouts > 0);
  await gateway.start();
  await page.evaluate(() => node.switch("h"));
  await awaitSound(page, looped(X, H));
});
