import { mkdir, readFile, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { expectReplaced, hangsSuite, startWatched } from './hangs.js';

const HANGING = fileURLToPath(new URL('../lab/hanging-gateway.js', import.meta.url));
const world = {};
beforeAll(() => startWatched(world, 'native', { env: { NODE_OPTIONS: `--import=${HANGING}` } }));
afterAll(() => world.lab.close());

hangsSuite(world);

test('a gateway that spins is replaced', () =>
  expectReplaced(world, ['gateway'], () => world.cluster.kill('gateway', 'SIGUSR2')));

test('a gateway that blocks is replaced, though its log cannot be written', async () => {
  const log = join(world.cluster.stateDir, 'logs/gateway.log');
  await rm(log);
  await mkdir(log);
  await expectReplaced(world, ['gateway'], () => world.cluster.kill('gateway', 'SIGALRM'));
});

test("HAProxy is restarted when its sockets' folder is cleared away", async () => {
  const { liveness } = JSON.parse(await readFile(join(world.cluster.stateDir, 'gateway/plan.json'), 'utf8'));
  await expectReplaced(world, ['haproxy'], () => rm(dirname(liveness.responder.path), { recursive: true }));
});

test('Ctrl+C ends frozen processes too', async () => {
  const { cluster } = world;
  for (const name of Object.keys(await cluster.processes())) await cluster.kill(name, 'SIGSTOP');
  expect(await cluster.stop('SIGINT')).toMatchObject({ exitCode: 0 });
  expect(await cluster.processes()).toEqual({});
});
