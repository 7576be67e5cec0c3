import { sharedCoreSuite } from './suite.js';

sharedCoreSuite('v2ray4');
