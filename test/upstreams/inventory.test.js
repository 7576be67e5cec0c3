import { mkdtemp, readdir, rm, stat, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { beforeEach, expect, it } from 'vitest';
import { silentLog } from '../../src/lib/log.ts';
import { Secret } from '../../src/lib/secret.ts';
import { HOUR } from '../../src/lib/units.ts';
import { readArgument, sourcesFromArguments } from '../../src/upstreams/subscriptions/arguments.ts';
import { loadInventory } from '../../src/upstreams/inventory.ts';
import { connectByName } from '../../src/lib/net/connect.ts';
import { webServer } from '../lib/web-server.js';

const LIST = 'trojan://hunter2@a.test:1#Tokyo x2\ntrojan://hunter2@b.test:1\n';

let dir;
beforeEach(async () => {
  dir = await mkdtemp(join(tmpdir(), 'exitpool-'));
  return () => rm(dir, { recursive: true });
});

const load = (sources, fetch = 'all', more) =>
  loadInventory(sources, { dir, fetch, ownProxies: [], log: silentLog, ...more });
const from = (...args) => sourcesFromArguments(args, dir);

it("merges duplicates, and the profile's settings win", async () => {
  await writeFile(join(dir, 'mine.txt'), LIST);
  const upstreams = [
    { link: new Secret('trojan://hunter2@A.test:1'), name: 'home', tier: 2, place: 'p:1' },
    { link: new Secret('nonsense'), place: 'p:2' },
  ];
  const inventory = await load({ upstreams, subscriptions: [{ ...from('mine.txt').subscriptions[0], tier: 3 }] });
  expect(inventory.upstreams).toMatchObject([
    { name: 'home', tier: 2, country: 'jp', multiplier: 2, subscriptions: ['mine'] },
    { name: 'b.test:1', tier: 3 },
  ]);
  expect(inventory.problems).toMatchObject([{ place: 'p:2' }]);
  expect(JSON.stringify(inventory)).not.toContain('hunter2');
});

it('reads the account and the interval, fetches only when asked to, and uses the ETag', async () => {
  const headers = {
    etag: '"1"',
    'subscription-userinfo': 'upload=1; download=2; total=9; expire=1900000000',
    'profile-update-interval': '2',
  };
  const { url, requests } = await webServer((request, response) =>
    request.headers['if-none-match'] === '"1"'
      ? response.writeHead(304).end()
      : response.writeHead(200, headers).end(LIST),
  );
  const sources = from(`${url}/sub`);
  expect((await load(sources, 'never')).upstreams).toEqual([]);
  for (const fetch of ['missing', 'missing', 'due']) await load(sources, fetch);
  expect(requests).toHaveLength(1);
  const [status] = (await load(sources, 'all')).subscriptions;
  expect(requests[1].headers['if-none-match']).toBe('"1"');
  expect(status).toEqual({
    name: '127.0.0.1',
    upstreams: 2,
    usedBytes: 3,
    totalBytes: 9,
    expiresAt: 19e11,
    fetchedAt: expect.any(Number),
    dueAt: status.fetchedAt + 2 * HOUR,
  });
  const [copy] = await readdir(join(dir, 'subscriptions'));
  expect((await stat(join(dir, 'subscriptions', copy))).mode & 0o777).toBe(0o600);
});

it.each([
  ['status 503', (response) => response.writeHead(503).end(LIST)],
  ['HTML', (response) => response.end('<html>')],
  ['empty', (response) => response.end()],
  ['direct', (response) => response.end('direct')],
  ['closed early', (response) => response.destroy()],
])('keeps the last good copy after: %s', async (cause, fail) => {
  const { url, requests } = await webServer((_request, response) =>
    requests.length > 1 ? fail(response) : response.end(LIST),
  );
  const sources = from(`${url}/sub?token=hunter2`);
  await load(sources);
  for (const fetch of ['all', 'never']) {
    const inventory = await load(sources, fetch);
    expect(inventory.upstreams).toHaveLength(2);
    expect(inventory.subscriptions[0].error).toContain(cause);
    expect(inventory.subscriptions[0].dueAt).toBeLessThan(Date.now() + HOUR);
    expect(JSON.stringify(inventory)).not.toContain('hunter2');
  }
});

it('tries a blocked provider again through an exit', async () => {
  const blocked = await webServer((_request, response) => response.end('<html>blocked'));
  const open = await webServer((_request, response) => response.end(LIST));
  const inventory = await load(from(`${blocked.url}/sub`), 'all', { tunnels: [() => connectByName(open.endpoint)] });
  expect(inventory).toMatchObject({ upstreams: [{}, {}], problems: [] });
});

it('refuses a missing file, but keeps the servers of one that is emptied or gone', async () => {
  const [sources, path] = [from('mine.txt'), join(dir, 'mine.txt')];
  await expect(load(sources)).rejects.toMatchObject({ code: 'bad_input' });
  await writeFile(path, `${LIST}direct`);
  expect((await load(sources, 'never')).upstreams).toHaveLength(3);
  for (const spoil of [() => writeFile(path, ''), () => rm(path)]) {
    await spoil();
    expect(await load(sources)).toMatchObject({
      upstreams: [{}, {}, {}],
      problems: [{ message: expect.stringContaining('last good copy') }],
    });
  }
});

it('reports thousands of faults in a few lines', async () => {
  await writeFile(join(dir, 'big.txt'), 'trojan://p@a.test:1?fragment=1#a\nprose\n'.repeat(1000));
  const { problems } = await load(from('big.txt'));
  expect(problems).toHaveLength(22);
  expect(problems.at(-1).message).toBe('"a" and 999 others: the setting fragment is ignored');
});

it.each([
  ['http://a.test:3128', 'link'],
  ['https://me:pw@a.test#name', 'link'],
  ['https://a.test:443?sni=s.test', 'link'],
  ['direct', 'link'],
  ['http://a.test:8080/', 'url'],
  ['https://me:pw@a.test:8443/sub', 'url'],
  ['https://a.test:8443?token=1', 'url'],
  ['https://a.test', 'url'],
  ['lists/mine.txt', 'file'],
])('takes %s for a %s', (argument, kind) => {
  const { upstreams, subscriptions } = from(argument);
  expect([...upstreams, ...subscriptions][0]).toHaveProperty(kind);
});

it('names subscriptions apart and without their tokens', () => {
  const { subscriptions } = from('https://token.a.test/token', 'https://a.test/other');
  expect(subscriptions.map(({ name }) => name)).toEqual(['a.test', 'a.test-2']);
});

it('reads standard input', async () => {
  expect((await readArgument('-', { ownProxies: [], stdin: [Buffer.from(LIST)] })).upstreams).toHaveLength(2);
});
