import { expect, onTestFinished, test } from 'vitest';
import { request, startCluster, startLab } from '../lab/index.js';

test('a pool whose only server refuses is named before its checks have noticed', async () => {
  const lab = await startLab({ upstreams: 1 });
  onTestFinished(() => lab.close());
  const cluster = await startCluster(lab, { profile: { health: { interval: '1h' } } });
  await lab.upstreams[0].kill();
  const { status, text } = await request(cluster.http, lab.origin.url());
  expect([status, text]).toEqual([503, expect.stringMatching(/the pool default/)]);
});
