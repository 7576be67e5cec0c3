import { corpusSuite } from './corpus.js';

corpusSuite('v2ray4');
