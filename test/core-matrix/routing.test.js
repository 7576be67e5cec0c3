import { describe } from 'vitest';
import { conditionsSuite } from '../routing/conditions.js';
import { corpusSuite } from '../routing/corpus.js';

describe('conditions on v2ray 5', () => conditionsSuite('v2ray5'));
describe("the community's lists on v2ray 5", () => corpusSuite('v2ray5'));
