// The examples in docs/web.md.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { test } from "node:test";
import { ROOT, folderFor, openPage, startBrowser, startGateway } from "./harness.js";

function exampleFor(gateway, index) {
  const blocks = [...readFileSync(`${ROOT}/docs/web.md`, "utf8").matchAll(/```js\n(.*?)```/gs)];
  assert.equal(blocks.length, 2);
  return blocks[index][1].replaceAll("http://localhost:8080", gateway.url);
}

test("five lines put the microphone through a filter", async (t) => {
  const browser = await startBrowser();
  const page = await openPage(t, browser, { bypassCSP: true });
  t.after(() => browser.close());
  const gateway = await startGateway(t);
  await gateway.client.register("hall", [1, -0.5], { channels: 2 });
  await page.goto(gateway.url);
  await page.addScriptTag({ type: "module", content: exampleFor(gateway, 0) });
  let played = [];
  for (let seconds = 0; !played.some((sample) => sample > 0.05); seconds++) {
    assert.ok(seconds < 100);
    played = await page.evaluate(() => globalThis.heard(48000));
  }
  assert.ok(played.every((x, i) => i % 2 === 0 || Math.abs(x + 0.5 * played[i - 1]) < 1e-6));
});

test("the example for Node prints what its comments say", async (t) => {
  const input = exampleFor(await startGateway(t), 1);
  const cwd = folderFor(t);
  mkdirSync(`${cwd}/node_modules`);
  symlinkSync(`${ROOT}/client/js`, `${cwd}/node_modules/faltung`);
  const printed = execFileSync("node", ["--input-type=module"], { input, cwd, encoding: "utf8" });
  assert.equal(printed, input.match(/(?<= \/\/ ).*\n/g).join(""));
});
