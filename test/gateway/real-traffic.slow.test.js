import { afterAll, beforeAll } from 'vitest';
import { realTrafficSuite, startWithSpares } from './real-traffic.js';

const world = {};
beforeAll(() => startWithSpares(world, 'native'));
afterAll(() => world.lab.close());

realTrafficSuite(world, ['drop', 'reset', 'hollow']);
