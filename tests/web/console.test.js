// The console, as a user works it.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { after, test } from "node:test";
import { wavOf } from "../../client/js/messages.js";
import { ROOT, TOKENS, assertClose, awaitSound, convolve, looped, noise } from "./harness.js";
import { ffmpeg, folderFor, openPage, startBrowser, startGateway } from "./harness.js";

const [H, G, X] = [noise(1, 2 * 700, 1 / 32), noise(2, 2 * 300, 1 / 32), noise(3, 2 * 4096, 1 / 2)];
const browser = await startBrowser();
after(() => browser.close());

async function openConsole(t, { path = "", filters = {}, tokens, ...options } = {}) {
  const page = await openPage(t, browser, options);
  const gateway = await startGateway(t, { tokens });
  for (const [name, [taps, fields]] of Object.entries(filters)) {
    await gateway.client.register(name, taps, fields);
  }
  await page.goto(`${gateway.url}/${path}`);
  const button = (name) => page.getByRole("button", { name, exact: true }).last();
  const sees = (text) => page.getByText(text).filter({ visible: true }).first().waitFor();
  return { page, gateway, client: gateway.client, button, sees };
}

async function download(page, button) {
  const [file] = await Promise.all([page.waitForEvent("download"), button.click()]);
  return { name: file.suggestedFilename(), bytes: readFileSync(await file.path()) };
}

const samplesOf = (file) => new Float32Array(new Uint8Array(ffmpeg(file, "f32le")).buffer);
const bytesOf = async (blob) => Buffer.from(await blob.arrayBuffer());

async function drop(page, name, text) {
  const dataTransfer = await page.evaluateHandle(
    ([name, text]) => {
      const transfer = new DataTransfer();
      transfer.items.add(new File([text], name));
      return transfer;
    },
    [name, text],
  );
  await page.dispatchEvent("body", "drop", { dataTransfer });
}

/** Gives a chart's readout, with the pointer at a share of its width. */
async function readChart(page, title, share) {
  const chart = page.locator("figure", { hasText: title });
  await page.locator("#charts:not([aria-busy]) path.first").first().waitFor({ state: "attached" });
  const { width, height } = await chart.locator("svg").boundingBox();
  await chart.locator("svg").hover({ position: { x: share * width, y: height / 2 } });
  return chart.locator("figcaption span").allTextContents();
}

async function awaitLoudness(page, holds) {
  const peak = async () => Math.max(...(await page.evaluate(() => globalThis.heard(2048))));
  for (let attempts = 0; !holds(await peak()); attempts++) assert.ok(attempts < 2000);
}

test("on an empty server, the first sound is two clicks away", async (t) => {
  const { page, button, sees, client } = await openConsole(t);
  await button("Add example rooms").click();
  await button("Play").click();
  await awaitLoudness(page, (peak) => (assert.ok(peak < 0.5), peak > 0.01));
  await sees(/^\d+(\.\d)? ms$/);
  const { room } = await client.analyze("example-hall");
  assert.ok(Math.abs(room.find((band) => band.band_hz === 1000).t30_s - 2.1) < 0.2);

  await page.getByLabel("Microphone").check();
  await button("Use the microphone").click();
  await sees("Wear headphones");
  await page.waitForFunction(() => document.querySelector("meter").value > -40);
  await button("Stop").click();
  await page.locator("#feedback").waitFor({ state: "hidden" });
  await awaitLoudness(page, (peak) => peak < 1e-6);
});

test("a file plays as its direct convolution, mixed, bypassed and switched", async (t) => {
  const crossed = [0, 1, 1, 0];
  const filters = {
    h: [H, { channels: 2 }],
    g: [G, { channels: 2 }],
    crossed: [crossed, { channels: 4, inputs: 2 }],
    left: [[1, 0], { channels: 2, inputs: 1 }],
    loud: [[1000], {}],
  };
  const { page, button, sees } = await openConsole(t, { path: "#/listen/h", filters });
  await page.getByLabel("File", { exact: true }).check();
  await button("Play").click();
  // At the context's own rate, the browser does not resample the file.
  const buffer = ffmpeg(await bytesOf(wavOf(X, 2, await page.evaluate("rate"))), "wav");
  await page.getByLabel("The file to play").setInputFiles({ name: "x.wav", mimeType: "", buffer });
  const times = (db, y) => y.map((value) => value * 10 ** (db / 20));
  await awaitSound(page, times(-12, looped(X, H)), -100);

  await page.getByRole("slider", { name: "Volume" }).fill("0");
  await page.getByLabel("Wet").fill("-6");
  await page.getByLabel("Dry").fill("-3");
  const mixed = (wet) => times(-6, wet).map((y, i) => y + times(-3, [X[i]])[0]);
  await awaitSound(page, mixed(looped(X, H)), -100);
  await button("Bypass").click();
  await awaitSound(page, X, -100);
  await button("Bypass").click();
  const choose = (name) => page.locator(`#list a[href$="/${name}"]`).click();
  await choose("g");
  await awaitSound(page, mixed(looped(X, G)), -100);
  await choose("crossed");
  await awaitSound(page, mixed(X.map((_, i) => X[i ^ 1])), -100);
  await page.getByLabel("Dry").fill("-60");
  await choose("left");
  await awaitSound(
    page,
    times(
      -6,
      X.map((x, i) => (i % 2 ? 0 : (x + X[i + 1]) / 2)),
    ),
    -100,
  );

  await sees("No clipping");
  await choose("loud");
  await sees("the volume is turned down");
  assert.equal(await page.getByRole("slider", { name: "Volume" }).inputValue(), "-54");
  await page.getByRole("slider", { name: "Volume" }).fill("0");
  await sees("Clipped");
});

test("rendering, and each of its snippets, gives the convolution", async (t) => {
  const filters = { h: [H, { channels: 2 }] };
  const { page, button } = await openConsole(t, { path: "#/listen/h", filters, tokens: TOKENS });
  await page.getByLabel("Token").fill("guest");
  await page.keyboard.press("Enter");
  const folder = folderFor(t);
  const name = `-it's a "take" $(false).wav`;
  writeFileSync(`${folder}/${name}`, await bytesOf(wavOf(X, 2)));
  await page.getByLabel("File", { exact: true }).check();
  await page.getByLabel("The file to play").setInputFiles(`${folder}/${name}`);
  await page.getByLabel("Dry").fill("0");
  await page.getByLabel("Peak at").uncheck();
  const { bytes } = await download(page, button("Render and download"));
  assertClose(
    samplesOf(bytes),
    convolve(X, H, 2).map((y, i) => y + (X[i] ?? 0)),
  );

  mkdirSync(`${folder}/node_modules`);
  symlinkSync(`${ROOT}/client/js`, `${folder}/node_modules/faltung`);
  const env = { ...process.env, FALTUNG_TOKEN: "guest", no_proxy: "127.0.0.1" };
  const programs = {
    curl: ["bash"],
    Python: ["python3"],
    JavaScript: ["node", "--input-type=module"],
  };
  for (const [language, [program, ...flags]] of Object.entries(programs)) {
    const output = `${folder}/${name.replace(".wav", "-h.wav")}`;
    writeFileSync(output, "");
    await page.getByLabel(language, { exact: true }).check();
    const input = await page.locator("#snippet").textContent();
    execFileSync(program, flags, { input, cwd: folder, env, stdio: "pipe" });
    assert.deepEqual(readFileSync(output), bytes);
  }
});

test("a mono file is rendered through true stereo, as it plays", async (t) => {
  const filters = { matrix: [[1, 0, 0.5, -1], { channels: 4, inputs: 2 }] };
  const { page, button, sees } = await openConsole(t, { path: "#/listen", filters });
  await page.getByLabel("File", { exact: true }).check();
  const buffer = ffmpeg(await bytesOf(wavOf(X, 1)), "wav");
  await page.getByLabel("The file to play").setInputFiles({ name: "x.wav", mimeType: "", buffer });
  await page.getByLabel("Peak at").uncheck();
  const { bytes } = await download(page, button("Render and download"));
  assertClose(
    samplesOf(bytes),
    [...X].flatMap((x) => [1.5 * x, -x]),
  );
  await sees("has mixed the file");
  await page.getByRole("radio", { name: "Drums" }).check();
  assert.equal((await download(page, button("Render and download"))).name, "drums-matrix.wav");
});

test("a dropped file gets the choices that it needs, and its text stays text", async (t) => {
  const { page, button, sees, client } = await openConsole(t);
  await sees("No filters yet");
  const markup = '<img src=x onerror="throw 1">';
  const preset = "Preamp: -6 dB\nFilter: ON PK Fc 30000 Hz Gain 1 dB Q 1\n";
  await drop(page, `Café ${markup}.txt`, preset);
  const dialog = page.locator("#add");
  await sees(`Add Café ${markup}.txt`);
  assert.match(await dialog.getByLabel("Name").inputValue(), /^Cafe-img/);
  await dialog.getByLabel("Name").fill("eq");
  await dialog.getByLabel("Description").fill(markup);
  page.expectedErrors = /status of 400/;
  await button("Add").click();
  await dialog.locator("[name=rate][aria-invalid]:focus").fill("44.1k");
  await page.keyboard.press("Enter");
  await sees(/^Warning: .*30000 Hz/);
  await sees(markup);
  assert.ok(page.url().endsWith("#/filters/eq"));
  assert.match((await readChart(page, "Magnitude", 0.5))[0], /^−6 dB at [\d.]+ k?Hz$/);

  await drop(
    page,
    "eq.csv",
    "1, 0.5, 0.25, 2\n0.5, 0.5, 0.5, 0.25\n0, 0, 0, 1\n1, 0, 1, 0\n0, 1, 0, 0",
  );
  await button("Add").click();
  await page.locator("#question").getByText("Cancel").click();
  assert.equal((await client.get("eq")).sample_rate_hz, 44100);
  await button("Add").click();
  await button("Replace").click();
  await sees("If they are true stereo");
  await button("Change the choices").click();
  await dialog.getByLabel("Routing").selectOption("2");
  await button("Add").click();
  await button("Replace").click();
  await page.locator("#channel").selectOption("right to right");
  assert.deepEqual(await readChart(page, "Impulse", 0.1), ["2 at 0"]);
  const file = await download(page, button("Download"));
  assert.deepEqual([file.name, ...samplesOf(file.bytes).slice(0, 4)], ["eq.wav", 1, 0.5, 0.25, 2]);

  await button("Delete").click();
  await page.keyboard.press("Escape");
  assert.equal((await client.filters()).length, 1);
  await button("Delete").click();
  await page.locator("#question-yes").click();
  await sees("No filters yet");
});

test("filters are designed from bands, and laid over each other", async (t) => {
  const { page, button, sees, client } = await openConsole(t);
  const dialog = page.locator("#design");
  await button("Design").click();
  await dialog.getByLabel("Name").fill("bell");
  await dialog.getByLabel("Gain in dB").fill("9");
  await button("Add").click();
  await sees("9 dB at 1000 Hz");
  assert.ok(Math.abs((await client.analyze("bell")).peak_gain_db - 9) < 0.01);

  await button("Design").click();
  await dialog.getByLabel("Name").fill("phone");
  await dialog.getByLabel("Kind").selectOption("Band-pass");
  await button("Add").click();
  await sees("band-pass at 300 and 3400 Hz");
  await page.getByLabel("Compare with").fill("bell");
  await page.locator("#charts path.second").first().waitFor({ state: "attached" });
  const [phone, bell] = await readChart(page, "Magnitude", 0.63);
  assert.match(phone, /^0 dB at [\d.]+ k?Hz$/);
  assert.match(bell, /^[5-9](\.\d)? dB at/);
  await page.locator("figure", { hasText: "Magnitude" }).locator("svg").press("ArrowRight");
  assert.notEqual(await page.locator("figcaption .second").nth(2).textContent(), bell);
});

test("ten thousand filters are searched and paged with the keyboard", async (t) => {
  const { page, gateway, button, sees } = await openConsole(t);
  await sees("No filters yet");
  // Through the gateway, each filter would take a process.
  const fill = `import sys, harness
with harness.Server(harness.pathlib.Path(sys.argv[1])) as server:
    for i in range(10_000): server.add(f"f{i:04}", [1], description=f"number {i}")`;
  execFileSync("/usr/bin/python3", ["-Bc", fill, gateway.folder], { cwd: `${ROOT}/tests/e2e` });
  await page.goto(`${gateway.url}/#/filters/f9975`);
  await page.reload();
  await sees("9951–10000 of 10,000 filters");
  await button("Previous page").click();
  await sees("9901–9950 of");
  await page.keyboard.press("/");
  await page.keyboard.type("f123 number");
  await sees("10 filters");
  for (const key of ["ArrowDown", "ArrowDown", "Enter"]) await page.keyboard.press(key);
  await page.getByRole("heading", { name: "f1231" }).waitFor();
  await page.goto(`${gateway.url}/#/filters/absent`);
  await sees("There is no filter named absent");
});

test("a token is asked for, and a stream token sees only what it may do", async (t) => {
  const { page, button, sees } = await openConsole(t, { filters: { one: [[1]] }, tokens: TOKENS });
  const signIn = async (token) => {
    await page.getByLabel("Token").fill(token);
    await button("Sign in").click();
  };
  const changes = page.getByRole("button", { name: /Delete|Add a file|Design/ });
  await signIn("wrong");
  await sees("does not know this token");
  await signIn("guest");
  await page.getByRole("link", { name: "one" }).click();
  await sees("Peak gain");
  assert.equal(await changes.count(), 0);
  await page.locator("#listen-link").click();
  await button("Play").click();
  await awaitLoudness(page, (peak) => peak > 0.01);
  await button("Sign out").click();
  await awaitLoudness(page, (peak) => peak < 1e-6);
  await signIn("boss");
  await page.locator("#tab-filters[href$=one]").click();
  await button("Delete").waitFor();
  assert.equal(await changes.count(), 3);
});

test("a lost connection is reported, and the sound comes back", async (t) => {
  const filters = { one: [[1]] };
  const { page, gateway, button, sees } = await openConsole(t, { path: "#/listen", filters });
  await page.getByRole("radio", { name: "Noise" }).check();
  await button("Play").click();
  await awaitLoudness(page, (peak) => peak > 0.01);
  page.expectedErrors = /ERR_CONNECTION|ERR_EMPTY|WebSocket connection|status of 503/;
  await gateway.stop();
  await sees("The connection is lost");
  await awaitLoudness(page, (peak) => peak === 0);
  await gateway.start();
  await page.locator("#offline").waitFor({ state: "hidden" });
  await awaitLoudness(page, (peak) => peak > 0.01);
});

test("no screen is wider than a phone", async (t) => {
  const name = "n".repeat(128);
  const room = noise(4, 48000).map((x, k) => x * 0.9997 ** k);
  const filters = { [name]: [room, { rate: 48000, description: "d".repeat(300) }] };
  const viewport = { width: 340, height: 700 };
  const { page, gateway, sees } = await openConsole(t, { filters, viewport, colorScheme: "dark" });
  for (const [path, text] of [
    ["filters", "1 filter"],
    [`filters/${name}`, "T30 in s"],
    ["listen", "Dropouts"],
  ]) {
    await page.goto(`${gateway.url}/#/${path}`);
    await sees(text);
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), viewport.width);
  }
});
