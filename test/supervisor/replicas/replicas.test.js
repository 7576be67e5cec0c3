import { afterAll, expect, test } from 'vitest';
import { request, startLab, startReplicas } from '../../lab/index.js';

const lab = await startLab({ upstreams: 2 });
afterAll(() => lab.close());

test('each replica carries traffic', async () => {
  const { replicas } = await startReplicas(lab);
  for (const { socks } of replicas) expect((await request(socks, lab.origin.url('/generate_204'))).status).toBe(204);
});
