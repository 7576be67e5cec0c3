import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { startCluster, startLab } from '../lab/index.js';

const ON_DEMAND = [
  '@fastify/static',
  '@fastify/swagger',
  'dns-packet',
  'dockerode',
  'fflate',
  'ioredis',
  'nanotar',
  'prom-client',
  'protobufjs',
  'qrcode',
  're2js',
  'tldts',
  'undici',
];
const NEVER = ['ajv', 'light-my-request', 'pino', 'zod/v4/locales/de.js'];

const readJson = (file) => JSON.parse(readFileSync(file, 'utf8'));

/** The files that the command loaded, by V8's coverage report. A part of the bundle stands for its sources. */
function loadedFiles(coverage) {
  const urls = readdirSync(coverage)
    .map((name) => readJson(join(coverage, name)).result.map(({ url }) => url))
    .find((each) => each.some((url) => url.endsWith('/dist/cli/main.js')));
  return urls.flatMap((url) => (url.includes('/dist/chunks/') ? readJson(new URL(`${url}.map`)).sources : url));
}

test('a supervisor at its defaults loads no library that it has no use for', async () => {
  const lab = await startLab({ upstreams: 1 });
  onTestFinished(() => lab.close());
  const coverage = join(lab.folder, 'coverage');
  const cluster = await startCluster(lab, { env: { NODE_V8_COVERAGE: coverage } });
  await cluster.stop();

  const files = loadedFiles(coverage);
  const isLoaded = (name) => files.some((file) => `${file}/`.includes(`/node_modules/${name}/`));
  expect(['fastify', 'zod/v4/locales/en.js', ...ON_DEMAND, ...NEVER].filter(isLoaded)).toEqual([
    'fastify',
    'zod/v4/locales/en.js',
  ]);
});
