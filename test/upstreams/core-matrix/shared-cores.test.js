import { sharedCoreSuite } from '../../cluster/shared-cores/suite.js';

for (const core of ['v2ray5', 'xray', 'sing-box']) sharedCoreSuite(core);
