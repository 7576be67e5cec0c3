import { onTestFinished, test } from 'vitest';
import { DIRECT, expectControlPortsOutOfReach } from '../cluster/shared.js';
import { startCluster, startLab } from '../lab/index.js';

test('a proxy client reaches no control port, by address or by name', async () => {
  const lab = await startLab({ upstreams: 1 });
  onTestFinished(lab.close, 60_000);
  const cluster = await startCluster(lab, { runtime: 'compose', profile: DIRECT });
  await expectControlPortsOutOfReach({ lab, cluster });
});
