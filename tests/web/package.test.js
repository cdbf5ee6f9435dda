// The package in Node.

import { Validator } from "@seriousme/openapi-schema-validator";
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { Client, Code, FaltungError } from "../../client/js/index.js";
import { ROOT, TOKENS, assertClose, convolve, noise, startGateway } from "./harness.js";

const [H, X] = [noise(1, 2 * 301, 1 / 16), noise(2, 2 * 5000)];

const failsWith = (code, part) => (error) => {
  assert.ok(error instanceof FaltungError && error.code === code, error);
  assert.match(error.message, part);
  return true;
};

test("filters are registered, listed, downloaded and deleted", async (t) => {
  const { client } = await startGateway(t);
  const taps = [0.1, -1 / 3, 1e-200, 7];
  const { notices, ...filter } = await client.register("a", taps, { channels: 2, inputs: 2 });
  assert.deepEqual([filter.tap_count, filter.input_count, filter.sample_rate_hz], [2, 2, 0]);
  assert.deepEqual(
    [notices, await client.get("a"), await client.filters()],
    [[], filter, [filter]],
  );
  const raw = await client.download("a", { ext: "dbl" });
  assert.deepEqual([...new Float64Array(await raw.arrayBuffer())], taps);
  assert.match(raw.notices[0], /no header; add it with/);

  await assert.rejects(client.add("a", "3 4"), failsWith(Code.ALREADY_EXISTS, /replace/));
  const added = await client.add("a", "3 4", { replace: true, normalize: "peak" });
  assert.deepEqual(added.notices, ["normalized by -12.0 dB"]);
  assert.ok(Math.abs((await client.analyze("a")).peak_gain_db - 20 * Math.log10(1.75)) < 1e-6);
  const result = await client.apply("a", Float32Array.of(4), { format: "f32", ext: "raw" });
  assertClose(new Float32Array(await result.arrayBuffer()), [3, 4]);
  await client.delete("a");
  await assert.rejects(client.get("a"), failsWith(Code.NOT_FOUND, /a/));
});

test("a whole signal is convolved, however long", async (t) => {
  const { client } = await startGateway(t);
  await client.register("h", H, { channels: 2, rate: 48000 });
  assertClose(await client.convolve("h", X, { rate: 48000, channels: 2 }), convolve(X, H, 2));
  await client.register("ramp", [1, 2, 3]);
  const long = noise(3, 6_000_000);
  assertClose(await client.convolve("ramp", long), convolve(long, [1, 2, 3]));
  assert.equal((await client.convolve("ramp", [])).length, 0);
});

test("each chunk gets all the output that it completes", async (t) => {
  const { client } = await startGateway(t);
  const [h, x] = [noise(4, 21), noise(5, 200)];
  await client.register("h", h);
  await client.register("short", [1, 2]);
  const full = convolve(x, h);
  const stuffed = (up) =>
    Array.from(x).flatMap((v, i) => (i ? [...Array(up - 1).fill(0), v] : [v]));
  const everyOther = (y) => y.filter((_, i) => i % 2 === 0);
  for (const [name, options, expected, tail] of [
    ["h", {}, full, 20],
    ["h", { mode: "causal", wet: 2 }, full.slice(0, 200).map((v) => 2 * v), 0],
    ["h", { mode: "same" }, full.slice(10, 210), 10],
    ["h", { mode: "valid" }, full.slice(20, 200), 0],
    ["h", { up: 3, down: 2 }, everyOther(convolve(stuffed(3), h)), 9],
    ["short", { up: 5, down: 2 }, everyOther(convolve(stuffed(5), [1, 2])), 0],
  ]) {
    const stream = await client.stream(name, options);
    const parts = [];
    for (const [start, end] of [
      [0, 1],
      [1, 1],
      [1, 8],
      [8, 99],
      [99, 200],
    ]) {
      parts.push(...(await stream.process(x.subarray(start, end))));
    }
    const rest = await stream.finish();
    assert.equal(rest.length, tail);
    assertClose([...parts, ...rest], expected);
  }
});

test("a switch fades from the next frame on, among chunks that are under way", async (t) => {
  const { client } = await startGateway(t);
  await Promise.all([client.register("one", [1]), client.register("five", [5])]);
  const stream = await client.stream("one");
  const before = stream.process([1, 1]);
  stream.switch("five", { fade: 4 });
  const [first, second] = await Promise.all([before, stream.process([1, 1, 1, 1, 1])]);
  assertClose([...first, ...second], [1, 1, 2, 3, 4, 5, 5]);
  assert.deepEqual([stream.info.filter.name, stream.info.start_frame_index], ["five", 2]);
  stream.switch("absent");
  await assert.rejects(stream.process([1]), failsWith(Code.NOT_FOUND, /absent/));
  await assert.rejects(stream.finish(), failsWith(Code.NOT_FOUND, /absent/));
});

test("errors carry the gRPC code, and a mistake is never a result", async (t) => {
  const gateway = await startGateway(t);
  const { client } = gateway;
  await client.register("one", [1]);
  for (const [x, options, part] of [
    [[1], { chanels: 2 }, /chanels/],
    [[1, 2, 3], { channels: 2 }, /whole frames/],
    [[[1], [2]], {}, /interleaved/],
    [[1], { wet: NaN }, /wet/],
    [[1], { mode: "most" }, /MOST/],
    [[NaN], {}, /frame 0/],
  ]) {
    await assert.rejects(
      client.convolve("one", x, options),
      failsWith(Code.INVALID_ARGUMENT, part),
    );
  }
  assert.throws(() => new Client("localhost:8080"), failsWith(Code.INVALID_ARGUMENT, /http/));
  assert.throws(() => new Client(gateway.url, { token: "€" }), { code: Code.INVALID_ARGUMENT });
  const stream = await client.stream("one");
  await gateway.stop();
  for (const call of [
    () => stream.process([1]),
    () => client.stream("one"),
    () => client.filters(),
  ]) {
    await assert.rejects(call, failsWith(Code.UNAVAILABLE, /gateway|reached/));
  }
});

test("a token, a ticket, or a function that gets one opens a stream", async (t) => {
  const { url, client } = await startGateway(t, { tokens: TOKENS });
  await client.register("two", [2]);
  const get = () => client.ticket({ filters: ["two"], maxSockets: 1 });
  const { ticket } = await get();
  for (const credentials of [{ token: "guest" }, { ticket }, { ticket: get }, get]) {
    assertClose(await new Client(url, credentials).convolve("two", [1]), [2]);
  }
  await assert.rejects(new Client(url).stream("two"), failsWith(Code.UNAUTHENTICATED, /token/));
  await assert.rejects(
    new Client(url, get).stream("x"),
    failsWith(Code.PERMISSION_DENIED, /ticket/),
  );
  const single = new Client(url, { ticket: await get() });
  const stream = await single.stream("two");
  await assert.rejects(single.stream("two"), { code: Code.RESOURCE_EXHAUSTED, retryDelayMs: 1000 });
  stream.close();
});

test("the description is valid OpenAPI, of the package's version", async (t) => {
  const { url } = await startGateway(t);
  const description = await (await fetch(`${url}/openapi.json`)).json();
  const validator = new Validator();
  assert.deepEqual(await validator.validate(description), { valid: true });
  validator.resolveRefs();
  const { version } = JSON.parse(readFileSync(`${ROOT}/client/js/package.json`));
  assert.equal(description.info.version, version);
});
