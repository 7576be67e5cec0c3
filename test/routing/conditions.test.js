import { conditionsSuite } from './conditions.js';

conditionsSuite('v2ray4');
