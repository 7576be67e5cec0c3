import { afterAll, beforeAll } from 'vitest';
import { routingSuite, startRouted } from './routing.js';

const world = {};
beforeAll(() => startRouted(world, 'native'));
afterAll(() => world.lab.close());

routingSuite(world);
