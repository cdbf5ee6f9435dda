// Scenes, from the package in Node and from the console's Scene screen.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { after, test } from "node:test";
import { Code } from "../../client/js/index.js";
import { concatenate, wavOf } from "../../client/js/messages.js";
import { assertClose, awaitSound, convolve, looped, noise } from "./harness.js";
import { ffmpeg, openPage, startBrowser, startGateway } from "./harness.js";

const KEMAR = readFileSync("/usr/share/libmysofa/default.sofa");
const browser = await startBrowser();
after(() => browser.close());

const stereo = (mono) => [...mono].flatMap((sample) => [sample, sample]);

/** What an impulse from this place gives to an unturned head at the origin. */
async function responseOf(client, position, rate) {
  const scene = await client.scene("kemar", { rate });
  const first = await scene.process({ 0: { samples: [1], position } }, { 1: {} });
  return concatenate([first[1], (await scene.finish())[1]]);
}

test("the package mixes chunks that are under way together, and large ones", async (t) => {
  const { client } = await startGateway(t);
  const bank = await client.add("kemar", KEMAR, { bank: true });
  const room = noise(1, 2 * 300, 1 / 64);
  await client.register("room", room, { channels: 2 });
  assert.deepEqual(
    (await client.filters()).map((one) => one.direction_count),
    [710, 0],
  );
  assert.equal(
    (await client.add("copy", await client.download("kemar"), { bank: true })).revision,
    bank.revision,
  );

  const scene = await client.scene("kemar", { rate: 48000, room: "room", roomGain: 0.5 });
  assert.deepEqual([scene.info.tap_count, scene.info.tail_frame_count], [128, 299]);
  const [x, last] = [noise(2, 50_000), "18446744073709551615"];
  const listeners = {
    0: { orientation: [1, 0, 0, -1], gains: { [last]: 2 } },
    5: {},
    6: {},
    [last]: {},
  };
  const answers = await Promise.all([
    ...[x.slice(0, 100), x.slice(100)].map((samples) =>
      scene.process({ [last]: { samples, position: [4, 0, 0], gain: 0.5 }, 5: {} }, listeners),
    ),
    scene.finish(),
  ]);
  const left = await responseOf(client, [0, 1, 0], 48000);
  const both = room.map((tap, i) => tap / 2 + (left[i] ?? 0) / 4);
  assertClose(concatenate(answers.map((mixes) => mixes[0])), convolve(stereo(x), both, 2));
  assert.ok(answers.every((mixes) => mixes[last].every((sample) => sample === 0)));
});

test("a wrong argument leaves the scene open, and the server's error ends it", async (t) => {
  const { client } = await startGateway(t);
  await client.add("kemar", KEMAR, { bank: true });
  await assert.rejects(client.stream("kemar"), { code: Code.INVALID_ARGUMENT, message: /Mix/ });
  await assert.rejects(client.scene("kemar", { hall: "x" }), /no option hall/);
  const scene = await client.scene("kemar");
  for (const [sources, message] of [
    [{}, /frames/],
    [{ 1: { samples: [1] }, 2: { samples: [1, 2] } }, /1 samples/],
    [{ 1: { samples: [1], position: [0, NaN, 0] } }, /position/],
    [{ 1: { samples: [1], place: [] } }, /no option place/],
    [new Map(), /objects/],
  ]) {
    await assert.rejects(scene.process(sources, {}), { code: Code.INVALID_ARGUMENT, message });
  }
  assert.deepEqual(await scene.process({}, {}, { frames: 9 }), {});
  await assert.rejects(scene.process({ 7: { samples: [NaN] } }, {}), /source 7/);
  await assert.rejects(scene.finish(), /source 7/);
});

test("the console plays a sound from where it is dragged, to a head that turns", async (t) => {
  const page = await openPage(t, browser, { viewport: { width: 390, height: 900 } });
  const { url, client } = await startGateway(t);
  await page.goto(url);
  await page.getByRole("link", { name: "Scene" }).click();
  await page.getByRole("button", { name: "Add KEMAR and a room" }).click();
  await page.getByText("© 1994 MIT Media Laboratory").first().waitFor();
  assert.equal(await page.locator("#scene-room").inputValue(), "example-reverb");
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 390);

  await page.selectOption("#scene-room", "");
  for (const sound of ["tune", "drums"]) await page.uncheck(`#hear-${sound}`);
  await page.fill("#scene-volume", "0");
  await page.click("#scene-play");
  const rate = await page.evaluate(() => globalThis.isRecording.then(() => globalThis.rate));
  const x = noise(3, 4096, 1 / 4);
  const buffer = ffmpeg(Buffer.from(await wavOf(x, 1, rate).arrayBuffer()), "wav");
  await page.setInputFiles("#scene-file", { name: "x.wav", mimeType: "audio/wav", buffer });
  const awaitFrom = async (place) =>
    awaitSound(page, looped(stereo(x), await responseOf(client, place, rate)), -90);
  await awaitFrom([3, 0, 0]);
  await page.uncheck("#hear-file");
  await page.check("#hear-file");

  // A drag beyond the plan's corner stops at an exact place.
  await page.locator("#mark-file circle").hover();
  await page.mouse.down();
  await page.mouse.move(0, (await page.locator("#plan").boundingBox()).y - 5);
  await page.mouse.up();
  await page.getByText("6.5 m, 45° left").waitFor();
  await page.locator("#head").press("ArrowUp");
  await page.fill("#turn", "90");
  await awaitFrom([-4.6, 4.35, 0]);

  const room = Float32Array.of(0, 0, 0.5, -0.5);
  await client.register("echo", room, { channels: 2 });
  await page.evaluate(() => document.dispatchEvent(new Event("visibilitychange")));
  await page.selectOption("#scene-room", "echo");
  await page.fill("#reverb", "0");
  const direct = await responseOf(client, [-4.6, 4.35, 0], rate);
  await awaitSound(
    page,
    looped(
      stereo(x),
      direct.map((tap, i) => tap + (room[i] ?? 0)),
    ),
    -90,
  );

  await page.getByRole("link", { name: "Filters" }).click();
  await page.getByText("bank of 710").filter({ visible: true }).first().waitFor();
  for (let attempts = 0; (await page.evaluate(() => globalThis.heard(2048))).some(Boolean);) {
    assert.ok(++attempts < 2000);
  }
});
