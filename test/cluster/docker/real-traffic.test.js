import { afterAll, beforeAll } from 'vitest';
import { realTrafficSuite, startWithSpares } from '../../gateway/real-traffic.js';

const world = {};
beforeAll(() => startWithSpares(world, 'compose'));
afterAll(() => world.lab.close());

realTrafficSuite(world, ['drop']);
