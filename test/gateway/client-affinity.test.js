import { execa } from 'execa';
import { expect, onTestFinished, test } from 'vitest';
import { startCluster, startLab, until } from '../lab/index.js';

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
  const kept = new Map();
  await until(async () => {
    const address = `127.0.0.${2 + kept.size}`;
    kept.set(address, await carriersOf(address));
    return new Set([...kept.values()].flat()).size === 3;
  });
  for (const [address, carriers] of kept) {
    expect(carriers).toHaveLength(1);
    expect(await carriersOf(address)).toEqual(carriers);
  }
});
