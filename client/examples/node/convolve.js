// Streams a signal through a filter on the server at FALTUNG_SERVER, and prints the output.
// Run `npm ci` first. Outside the checkout, set FALTUNG_PROTO to the path of faltung.proto.

import { pipeline } from 'node:stream/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import grpc from '@grpc/grpc-js';
import protoLoader from '@grpc/proto-loader';

const address = process.env.FALTUNG_SERVER ?? '127.0.0.1:50051';
const proto = process.env.FALTUNG_PROTO ??
  fileURLToPath(new URL('../../../proto/faltung/v1/faltung.proto', import.meta.url));
const { v1 } = grpc.loadPackageDefinition(protoLoader.loadSync(proto)).faltung;
const filters = new v1.FilterService(address, grpc.credentials.createInsecure());
const convolution = new v1.ConvolutionService(address, grpc.credentials.createInsecure());

function* requests(filter, chunks) {
  yield { config: { filter } };
  for (const chunk of chunks) yield { samples: Buffer.from(Float32Array.from(chunk).buffer) };
}

try {
  const register = promisify(filters.registerFilter).bind(filters);
  await register({ name: 'example', taps: [1, 2, 3], replace: true });

  // The pipeline reads while it writes, and draws a request only when the call has room for it.
  const output = [];
  const chunks = [[3, 4, 5, 6], [5, 4]];
  await pipeline(requests('example', chunks), convolution.convolve(), async (responses) => {
    for await (const { samples = [] } of responses) {
      for (let i = 0; i < samples.length; i += 4) output.push(samples.readFloatLE(i));
    }
  });
  console.log(output.map((sample) => Number(sample.toPrecision(6))).join(' '));
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
} finally {
  filters.close();
  convolution.close();
}
