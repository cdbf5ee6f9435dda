// Streams a signal through a filter, and prints the output. It needs `npm install`, and a
// faltung-web at FALTUNG_URL, which is http://localhost:8080 by default.

import { Client, FaltungError } from "faltung";

const client = new Client(process.env.FALTUNG_URL, { token: process.env.FALTUNG_TOKEN });
try {
  await client.register("example", [1, 2, 3], { replace: true });
  const stream = await client.stream("example");
  const output = [
    ...(await stream.process([3, 4, 5, 6])),
    ...(await stream.process([5, 4])),
    ...(await stream.finish()),
  ];
  console.log(output.map((sample) => Number(sample.toPrecision(6))).join(" "));
} catch (error) {
  if (!(error instanceof FaltungError)) throw error;
  console.error(`gRPC code ${error.code}: ${error.message}`);
  process.exitCode = 1;
}
