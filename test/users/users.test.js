import { afterAll, beforeAll } from 'vitest';
import { startShared, usersSuite } from './users.js';

const world = {};
beforeAll(() => startShared(world, 'native'));
afterAll(() => world.lab.close());

usersSuite(world);
