/** An operator's commands on a pool of one, against real traffic. Each has done its work when it answers. */
import { execa } from 'execa';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import {
  carrier,
  LAB_HOST,
  newConnections,
  prepareCluster,
  request,
  ROOT,
  slowDownload,
  startCluster,
  startLab,
  udpExchange,
} from '../lab/index.js';
import { carrierTo, rulesTo } from './pools.js';
import { numberOf, settled } from './supervision.js';

const PROFILE = { pools: { default: { exits: 1 } }, swap: { perHour: 0 }, timeouts: { halfClosed: '2s' } };

let lab, cluster;
beforeAll(async () => {
  lab = await startLab({ upstreams: 5, faults: true });
  cluster = await startCluster(lab, { profile: PROFILE, exits: 1 });
});
afterAll(() => lab.close());

const visit = () => carrier(cluster.socks, lab.origin.tlsUrl('/who', 'kept.test'), { timeoutMs: 25_000 });
const spares = async () => (await cluster.api('GET', '/api/upstreams?search=candidate')).body.upstreams;

async function cli(...args) {
  const { exitCode, stdout, stderr } = await cluster.cli(...args);
  expect(exitCode, stdout + stderr).toBe(0);
  return stdout;
}

describe('select', () => {
  test('lists the matches when there are several, and refuses what is not a wish', async () => {
    expect(await cli('upstreams', 'up-3')).toMatch(
      /^1 of 5 upstreams with "up-3":\n\nID .*\n\w+ +up-3 .* the pool default/,
    );
    expect(await cluster.cli('select', 'up')).toMatchObject({
      exitCode: 2,
      stderr: expect.stringMatching(/fits 5[^]*up-5/),
    });
    expect(await cluster.cli('select')).toMatchObject({ exitCode: 2 });
    expect(await cluster.api('POST', '/api/select', { target: 'up-1', pol: 'x' })).toMatchObject({ status: 400 });
    expect(await cli('status')).not.toContain('By hand');
  });

  test('moves every new connection by the time it answers, and cuts none', async () => {
    const download = await slowDownload(lab, cluster.socks);
    await visit();
    for (const number of [4, 5, 4, 3]) {
      const { body } = await cluster.api('POST', '/api/select', { target: `P-${number}` });
      expect(body).toMatchObject({ in_effect: true, pool: { selected: { name: `up-${number}`, serves: true } } });
      const fresh = carrier(cluster.http, lab.origin.url('/who', `fresh-${number}.test`));
      expect(await Promise.all([visit(), fresh]), await cluster.log()).toEqual([number, number]);
      expect(String(await udpExchange(cluster.socks, lab.origin.udp, 'who'))).toBe(String(number));
    }
    expect(await download.finish()).toBe('whole');
    expect(await cli('status')).toContain('up-3 is selected (undo: exitpool select --auto --pool default)');
  });

  test('keeps a site on the server though it is refused there', async () => {
    lab.origin.shutOut('picky.test', [3], 403);
    for (let count = 0; count < 6; count++)
      expect(await request(cluster.socks, lab.origin.url('/who', 'picky.test'))).toMatchObject({ status: 403 });
  });

  test('carries on when the server dies, says so, and returns', async () => {
    await cluster.until(async () => (await cluster.nodes()).some(({ status }) => status === 'standby'));
    lab.upstreams[2].fault.reset();
    expect(await visit(), await cluster.log()).not.toBeOneOf([3, undefined]);
    await cluster.until(async () =>
      (await cluster.nodes()).some(({ selected, status }) => selected && status === 'down'),
    );
    expect(await cli('status')).toContain('The selected server up-3 is down');
    expect(await cluster.cli('select', 'up-3')).toMatchObject({
      exitCode: 1,
      stdout: expect.stringContaining('but up-3 is down'),
    });
    lab.upstreams[2].fault.heal();
    await cluster.until(async () => (await visit()) === 3);
    expect(await cli('select', '--auto')).toBe('default chooses its servers by itself.');
  });
});

describe('pools that point, and keep an order', () => {
  const via = (pool) => carrierTo({ lab, cluster }, pool, { timeoutMs: 25_000 });
  const reload = (profile) => cluster.writeProfile(profile).then(() => cli('reload'));
  beforeAll(async () => {
    const pools = {
      default: { label: '🚀 Proxy', select: 'ordered', choices: ['direct'], exits: 1 },
      ordered: { match: { upstream: ['up-2', 'up-1'] }, prefer: 'listed', exits: 1 },
      video: { match: [], choices: ['default', 'reject'] },
      group: { match: [], fallback: ['empty', 'video'] },
      empty: { match: { upstream: 'none' }, exits: 1 },
    };
    const routing = { private: 'group', rules: rulesTo('video', 'group') };
    expect(await reload({ ...PROFILE, pools, routing, health: { interval: '1s' } })).not.toMatch(/video|group/);
    await cluster.until(async () => (await via('video')) === 2);
  });
  afterAll(() => reload(PROFILE));

  test('connections, route and status follow the pointers', async () => {
    expect([await visit(), await via('group')]).toEqual([2, 2]);
    expect(await cli('route', 'video.test')).toContain('video.test:443 -> video -> default (🚀 Proxy) -> ordered');
    expect(await cli('status')).toContain('Leading to ordered: default (🚀 Proxy), video');
    expect(await cli('upstreams')).toContain('default (🚀 Proxy) also offers: direct, ordered [selected]');
  });

  test('a server of its own takes over with no connection failing, and hands back', async () => {
    const traffic = newConnections(lab, cluster.socks);
    await cli('select', 'up-5', '--pool', 'proxy');
    expect([await visit(), await via('video'), await via('group')]).toEqual([5, 5, 5]);
    expect(JSON.parse(await cli('route', 'video.test', '--json')).leads_to).toEqual(['default']);
    const download = await slowDownload(lab, cluster.socks);
    await cli('select', '--auto');
    expect([await visit(), await via('group')]).toEqual([2, 2]);
    expect([await download.finish(), await traffic.stop()]).toEqual(['whole', []]);
    await cluster.until(async () => (await cluster.nodes()).every(({ pool }) => pool === 'ordered'));
  });

  test('reject and direct hold for the pool, and where it is a fallback', async () => {
    await cli('select', 'reject', '--pool', 'video');
    expect([await via('video'), await via('group')]).toEqual([undefined, undefined]);
    await cli('select', 'direct', '--pool', 'video');
    const { status, carrier } = await request(cluster.socks, lab.origin.url('/who', LAB_HOST));
    expect([status, carrier >= 1 && carrier <= 5]).toEqual([200, false]);
    await cli('revert', 'video');
  });

  test('the next in the order stands in, until the first is back', async () => {
    lab.upstreams[1].fault.reset();
    await cluster.until(async () => (await visit()) === 1);
    await cluster.until(async () => (await cluster.nodes()).length === 1);
    lab.upstreams[1].fault.heal();
    await cluster.until(async () => (await visit()) === 2);
  });
});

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

describe('nothing leaves by another way than was asked', () => {
  let lab;
  beforeAll(async () => void (lab = await startLab({ upstreams: 2 })));
  afterAll(() => lab.close());

  test('once a link has a via, neither its old exit nor its front takes a connection', async () => {
    const [front, landing] = lab.upstreams.map(({ link }) => link);
    const pools = { default: { exits: 2 } };
    const other = await startCluster(lab, { profile: { ...PROFILE, pools, upstreams: [landing] }, exits: 1 });
    expect(await carrier(other.socks, lab.origin.url())).toBe(2);
    await other.writeProfile({ ...PROFILE, pools, upstreams: [front, { link: landing, via: 'up-1' }] });
    await other.cli('reload');
    await other.until(async () => (await other.nodes()).every(({ via }) => via === 'up-1'), { timeoutMs: 20_000 });
    expect((await other.nodes()).map(({ name }) => name)).toEqual(['up-2']);
    await other.stop();
  });

  test('a fallback that ends in direct waits for the exits at a start', async () => {
    const pools = { default: { match: [], fallback: ['all', 'menu'] }, all: { exits: 1 }, menu: { select: 'direct' } };
    const other = await prepareCluster(lab, { profile: { ...PROFILE, pools, routing: { private: 'default' } } });
    await other.launch();
    const first = await other.until(() => request(other.socks, lab.origin.url('/who', LAB_HOST)), { everyMs: 10 });
    await other.stop();
    expect(lab.upstreams.map((_, index) => index + 1)).toContain(first.carrier);
  });
});
