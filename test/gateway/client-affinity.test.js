import { execa } from 'execa';
import { expect, onTestFinished, test } from 'vitest';
import { startCluster, startLab } from '../lab/index.js';

test('without a login each client address keeps one exit, also with retry off', async () => {
  const lab = await startLab({ upstreams: 3 });
  onTestFinished(lab.close);
  const pool = { exits: 3, affinity: 'client', strategy: 'round_robin', objective: 'alive' };
  const { ports } = await startCluster(lab, { profile: { retry: false, pools: { default: pool } } });
  async function carriersOf(address) {
    const urls = Array.from({ length: 8 }, (_, site) => lab.origin.url('/who', `site-${site}.test`));
    const proxy = ['--noproxy', '', '--interface', address, '-x', `socks5h://127.0.0.1:${ports.socks}`];
    const { stdout } = await execa('curl', ['-qfsS', ...proxy, '-w', '\\n', ...urls], { lines: true });
    return [...new Set(stdout.map((line) => JSON.parse(line).carrier))];
  }
  const addresses = ['127.0.0.2', '127.0.0.3', '127.0.0.4'];
  const first = [];
  for (const address of addresses) first.push(await carriersOf(address));
  expect(first.toSorted()).toEqual([[1], [2], [3]]);
  expect(await Promise.all(addresses.map(carriersOf))).toEqual(first);
});
