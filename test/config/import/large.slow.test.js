import { expect, onTestFinished, test } from 'vitest';
import { processesOf } from '../../../bench/contenders/exitpool.js';
import { totalMegabytes } from '../../../bench/tools/usage.js';
import { carrier, startCluster, startLab } from '../../lab/index.js';
import { imported } from './comparison.js';
import { GROUPS, largeProfile, RULES } from './large.js';

test("a provider's large profile serves from six pools, in under twice a plain cluster's memory", async () => {
  const lab = await startLab({ upstreams: 12 });
  onTestFinished(lab.close);
  const { cluster, report } = await imported(lab, largeProfile(lab));
  expect(report).toMatchObject({
    pools: GROUPS,
    rules: RULES,
    problems: [{ message: expect.stringContaining('dashboard') }],
  });
  await cluster.start({ exits: 8 });
  // The last rules lead to the third and the second region, of two servers each.
  expect([5, 6]).toContain(await carrier(cluster.socks, lab.origin.url('/who', 'site-9998.test')));
  expect(await carrier(cluster.socks, lab.origin.url('/who', 'site-9997.test'))).toBe(3);
  expect(await cluster.nodes()).toHaveLength(8);

  const plain = await startCluster(lab, { profile: { pools: undefined }, exits: 4 });
  const megabytesOf = async (each) => totalMegabytes(await processesOf(each));
  await cluster.until(async () => (await megabytesOf(cluster)) < 2 * (await megabytesOf(plain)), {
    what: 'its memory to settle',
  });
});
