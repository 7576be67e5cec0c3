/** An operator's commands on a pool of one, against real traffic. Each has done its work when it answers. */
import { execa } from 'execa';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { carrier, ROOT, slowDownload, startCluster, startLab } from '../lab/index.js';
import { numberOf, settled } from './supervision.js';

let lab, cluster;
beforeAll(async () => {
  lab = await startLab({ upstreams: 5, faults: true });
  cluster = await startCluster(lab, { profile: { pools: { default: { exits: 1 } }, swap: { perHour: 0 } }, exits: 1 });
});
afterAll(() => lab.close());

const visit = () => carrier(cluster.socks, lab.origin.tlsUrl('/who', 'kept.test'), { timeoutMs: 25_000 });
const spares = async () => (await cluster.api('GET', '/api/upstreams?search=candidate')).body.upstreams;

test.each(['swap', 'pin', 'drain', 'ban'])(
  "after %s, a site's next connection takes another server, and the old exit stops with its download",
  async (command) => {
    const [old] = await settled(cluster, 1);
    const download = await slowDownload(lab, cluster.socks);
    expect(await visit()).toBe(numberOf(old));
    const { exitCode, all } = await cluster.cli(command, command === 'pin' ? (await spares())[0].name : old.name);
    expect(exitCode, all).toBe(0);
    expect(await visit(), await cluster.log()).not.toBeOneOf([numberOf(old), undefined]);
    expect(await download.finish()).toBe('whole');
    await cluster.until(async () => !(await cluster.nodes()).some(({ id }) => id === old.id));
    await cluster.cli('unban', old.name);
  },
);

test('a pin of a dead server says so, shows in the status, and is reverted', async () => {
  const [spare] = await spares();
  lab.upstreams[numberOf(spare) - 1].fault.reset();
  expect((await cluster.cli('pin', spare.name)).stdout).toMatch(/is pinned in default; it does not serve yet: \w/);
  expect((await cluster.cli('status')).stdout).toContain(`By hand in default: ${spare.name} is pinned`);
  expect((await cluster.cli('revert', 'default')).stdout).toBe('default follows the profile again.');
  expect((await cluster.cli('status')).stdout).not.toContain('By hand');
});

test('a terminal is asked before the last server is banned, and then nothing passes through it', async () => {
  const [last] = await settled(cluster, 1);
  for (const { id } of (await cluster.api('GET', '/api/upstreams')).body.upstreams)
    if (id !== last.upstream_id) await cluster.api('POST', `/api/nodes/ban/${id}`);
  async function banAnswering(answer) {
    const line = `"$NODE" "$MAIN" ban ${last.id} --dir "$DIR"`;
    const env = { NODE: process.execPath, MAIN: join(ROOT, 'dist/cli/main.js'), DIR: cluster.dir };
    const terminal = execa('script', ['-qec', line, '/dev/null'], { env, reject: false });
    terminal.stdout.on('data', (text) => String(text).includes('[y/N]') && terminal.stdin.write(`${answer}\n`));
    return (await terminal).stdout;
  }
  expect(await banAnswering('')).toMatch(/its new connections fail[^]*Nothing was changed/);
  expect(await visit()).toBe(numberOf(last));
  expect(await banAnswering('y')).toContain('is banned; default has no other working server');
  expect(await carrier(cluster.socks, lab.origin.tlsUrl('/who', 'kept.test'), { timeoutMs: 3000 })).toBeUndefined();
});
