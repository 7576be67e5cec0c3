import { afterAll, beforeAll } from 'vitest';
import { startSupervised, supervisionSuite } from './supervision.js';

const world = {};
beforeAll(() => startSupervised(world, 'native'));
afterAll(() => world.lab.close());

supervisionSuite(world);
