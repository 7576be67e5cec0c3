import { afterAll, beforeAll, test } from 'vitest';
import { PROTOCOLS, startCluster, startLab } from '../lab/index.js';
import { clusterSuite, DIRECT, expectControlPortsOutOfReach, QUICK_CHECKS } from './shared.js';

const world = {};
beforeAll(async () => {
  world.lab = await startLab({ upstreams: PROTOCOLS });
  world.cluster = await startCluster(world.lab, { profile: QUICK_CHECKS, exits: 4 });
});
afterAll(() => world.lab.close());

clusterSuite(world);

test('a proxy client reaches no control port, by address or by name', async () => {
  const { lab } = world;
  await expectControlPortsOutOfReach({ lab, cluster: await startCluster(lab, { profile: DIRECT }) });
});
