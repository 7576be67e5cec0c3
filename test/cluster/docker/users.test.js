import { afterAll, beforeAll, expect, test } from 'vitest';
import { startShared, usersSuite } from '../../users/users.js';
import { docker } from '../../lab/index.js';

const world = {};
beforeAll(() => startShared(world, 'compose'));
afterAll(() => world.lab.close());

usersSuite(world);

test('`down` leaves no container of a removed device behind', async () => {
  await world.cluster.compose('down');
  expect((await docker('ps', '--all', '--format', '{{.Names}}')).stdout).toBe('');
});
