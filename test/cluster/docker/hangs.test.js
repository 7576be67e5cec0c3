import { afterAll, beforeAll, expect, test } from 'vitest';
import { docker } from '../../lab/index.js';
import { expectReplaced, hangsSuite, startWatched } from '../../supervisor/hangs.js';

const world = {};
beforeAll(() => startWatched(world, 'compose'));
afterAll(() => world.lab.close());

hangsSuite(world);

test('a paused container is replaced', () =>
  expectReplaced(world, ['gateway'], () => world.cluster.compose('pause', 'gateway')));

test('`down` ends a frozen process too', async () => {
  await world.cluster.kill('gateway', 'SIGSTOP');
  await world.cluster.compose('down', '--timeout', '1');
  expect((await docker('ps', '--all', '--format', '{{.Names}}')).stdout).toBe('');
});
