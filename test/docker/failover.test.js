import { afterAll, beforeAll } from 'vitest';
import { failoverSuite, startFailover } from '../cluster/failover.js';

const world = {};
beforeAll(() => startFailover(world, 'compose'));
afterAll(() => world.lab.close());

failoverSuite(world);
