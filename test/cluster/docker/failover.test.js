import { afterAll, beforeAll } from 'vitest';
import { failoverSuite, startFailover } from '../../gateway/failover.js';

const world = {};
beforeAll(() => startFailover(world, 'compose'));
afterAll(() => world.lab.close());

failoverSuite(world);
