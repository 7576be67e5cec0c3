/** A native cluster with a user and a count, for tests that then damage its folder. */
import { expect } from 'vitest';
import { carrier, prepareCluster, request, startLab } from '../lab/index.js';
import { ask } from '../supervisor/supervision.js';

export async function startCounted(world, { beforeStart, ...options } = {}) {
  const lab = (world.lab = await startLab({ upstreams: 2 }));
  const cluster = (world.cluster = await prepareCluster(lab, options));
  await beforeStart?.(cluster);
  await cluster.start();
  await ask(cluster, 'POST', '/api/users', { name: 'ann', password: 'secret' });
  const proxy = (world.proxy = { ...cluster.socks, user: 'ann', password: 'secret' });
  world.used = async () => (await ask(cluster, 'GET', '/api/users')).find(({ name }) => name === 'ann').used_bytes;
  /** Moves a megabyte, and gives the count that includes it. */
  world.move = async () => {
    const before = await world.used();
    await cluster.until(() => carrier(proxy, lab.origin.url()));
    await request(proxy, lab.origin.url('/bytes/1000000'));
    const after = await world.used();
    expect(after - before).toBeGreaterThan(1e6);
    return after;
  };
}
