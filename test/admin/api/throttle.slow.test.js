import { expect, onTestFinished, test } from 'vitest';
import { startCluster, startLab } from '../../lab/index.js';

test('a burst of wrong logins is turned away, by the API and by HAProxy, for a while', async () => {
  const lab = await startLab({ upstreams: 1 });
  onTestFinished(() => lab.close());
  const cluster = await startCluster(lab);
  const wrong = (index) => ({ login: { ...cluster.login, password: `wrong ${index}` }, timeoutMs: 30_000 });
  for (const path of ['/api/status', '/haproxy']) {
    const answers = await Promise.all(Array.from({ length: 40 }, (_, index) => cluster.admin(path, wrong(index))));
    expect(new Set(answers.map(({ status }) => status))).toEqual(new Set([401, 429]));
  }
  for (const path of ['/api/status', '/haproxy'])
    await cluster.until(async () => (await cluster.admin(path)).status === 200);
});
