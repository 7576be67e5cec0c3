import { existsSync } from 'node:fs';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { sha256 } from '../../../src/lib/hash.ts';
import { silentLog } from '../../../src/lib/log.ts';
import { PRIVATE_CIDRS } from '../../../src/routing/lists/cidr.ts';
import { encodeSites } from '../../../src/routing/lists/dat.ts';
import { geoCopyPath } from '../../../src/routing/lists/download.ts';
import { loadLists } from '../../../src/routing/lists/load.ts';
import { dial } from '../../lab/sockets.js';
import { webServer } from '../../lib/web-server.js';
import { compiled, folderOf } from './lists.js';

const DAY = 86_400_000;
const dat = (files) => encodeSites(compiled(files));
const COMMUNITY = dat({ google: 'g.test\nads.test @ads', cn: 'cn.test' });
/** One list, JP, with 128.0.0.0/1. */
const GEOIP = Buffer.from('0a0e0a024a5012080a04800000001001', 'hex');
const values = ({ sites }) => [...sites.values()].map((entries) => entries.map(({ value }) => value));
const published = (path, bytes) => ({ [path]: bytes, [`${path}.sha256sum`]: `${sha256(bytes)}  file\n` });

async function setUp(own = {}) {
  const files = { ...published('/dlc.dat', COMMUNITY), ...published('/geoip.dat', GEOIP) };
  const server = await webServer(({ url }, response) => response.writeHead(files[url] ? 200 : 404).end(files[url]));
  const dir = await folderOf(own);
  const geo = { geosite: `${server.url}/dlc.dat`, geoip: `${server.url}/geoip.dat`, refresh: DAY };
  const usual = { lists: [], baseDir: dir, dir, geo, fetch: 'due', ownProxies: [], log: silentLog };
  const load = (sites, { ips = [], ...options } = {}) => loadLists({ sites, ips }, { ...usual, ...options });
  return { files, server, dir, geo, load };
}

it('fetches nothing for own lists, ext files and private addresses', async () => {
  const { server, dir, load } = await setUp({ 'own/cn': 'own.test &more', 'Site.dat': COMMUNITY, 'ip.dat': GEOIP });
  const ips = ['geoip:private', 'ext:ip.dat:jp'];
  const loaded = await load(['geosite:cn', 'geosite:more', 'ext:Site.dat:google@ads'], {
    ips,
    lists: [join(dir, 'own')],
  });
  expect(values(loaded)).toEqual([['own.test'], ['own.test'], ['ads.test']]);
  expect([...loaded.ips.values()]).toEqual([PRIVATE_CIDRS, ['128.0.0.0/1']]);
  expect([server.requests.length, loaded.dueAt, existsSync(join(dir, 'geo'))]).toEqual([0, undefined, false]);
});

it('layers sources over the community data, which is fetched once until it is due', async () => {
  const own = {
    'a/cn': 'include:cn\nmine.test',
    'a/x': 'old.test',
    'b.dat': dat({ x: 'new.test' }),
    'c/y': 'include:x',
  };
  const { server, dir, load } = await setUp(own);
  const options = { lists: ['a', 'b.dat', 'c'].map((path) => join(dir, path)), ips: ['geoip:!jp'] };
  for (const fetch of ['missing', 'due', 'never']) {
    const loaded = await load(['geosite:cn', 'geosite:y'], { ...options, fetch });
    expect(loaded.sites.get('geosite:cn')).toMatchObject([{ value: 'cn.test' }, { value: 'mine.test' }]);
    expect(loaded.sites.get('geosite:y')).toMatchObject([{ value: 'new.test' }]);
    expect(loaded.ips.get('geoip:!jp')).toEqual(['0.0.0.0/1', '::/0']);
    expect(loaded.dueAt).toBeGreaterThan(Date.now() + DAY / 2);
  }
  expect(server.requests).toHaveLength(4);
});

it('reads the note on a copy as version 0.1.0 wrote it, with no version', async () => {
  const { server, dir, load } = await setUp();
  await load(['geosite:cn']);
  const path = `${geoCopyPath(dir, 'geosite')}.json`;
  await writeFile(path, JSON.stringify({ ...JSON.parse(await readFile(path, 'utf8')), version: undefined }));
  const asked = server.requests.length;
  await load(['geosite:cn'], { fetch: 'due' });
  expect(server.requests).toHaveLength(asked);
});

it('refuses an unknown list and a filter that matches nothing', async () => {
  const { load } = await setUp({ 'ip.dat': GEOIP });
  await expect(load(['geosite:gogle'])).rejects.toThrow(/^geosite:gogle: .* Did you mean "google"/);
  await expect(load(['geosite:google-ads'])).rejects.toThrow('Did you mean "google@ads"');
  await expect(load(['geosite:google@ad'])).rejects.toThrow(/^geosite:google@ad: .* Did you mean "ads"/);
  await expect(load(['ext:none.dat:x'])).rejects.toThrow(/^ext:none.dat:x: cannot read/);
  await expect(load(['ext:ip.dat:jp'])).rejects.toThrow('is not a geosite file');
});

it('keeps the last good copy until a good download comes, and mends a damaged copy', async () => {
  const { files, dir, load } = await setUp();
  await load(['geosite:cn']);
  const newer = dat({ cn: 'newer.test' });
  for (const broken of [
    { ...published('/dlc.dat', newer), '/dlc.dat': dat({ cn: 'other.test' }) },
    published('/dlc.dat', '<html>Sign in</html>'),
    published('/dlc.dat', GEOIP),
    { '/dlc.dat': newer, '/dlc.dat.sha256sum': undefined },
  ]) {
    Object.assign(files, broken);
    const loaded = await load(['geosite:cn'], { fetch: 'all' });
    expect(values(loaded)).toEqual([['cn.test']]);
    expect(loaded.dueAt).toBeLessThan(Date.now() + DAY / 2);
  }
  Object.assign(files, published('/dlc.dat', newer));
  expect(values(await load(['geosite:cn'], { fetch: 'all' }))).toEqual([['newer.test']]);
  await writeFile(geoCopyPath(dir, 'geosite'), newer.subarray(0, 9));
  expect(values(await load(['geosite:cn']))).toEqual([['newer.test']]);
});

it('reports what is missing, and gets it through an exit', async () => {
  const { server, geo, load } = await setUp();
  const blocked = await webServer((_, response) => response.writeHead(403).end());
  const options = { geo: { ...geo, geosite: `${blocked.url}/dlc.dat` }, fetch: 'missing' };
  expect((await load(['geosite:cn'], options)).missing.get('geosite:cn')).toMatch(/answered 403.*mirror/);
  const loaded = await load(['geosite:cn'], { ...options, tunnels: [() => dial(server.endpoint)] });
  expect([values(loaded), loaded.missing.size]).toEqual([[['cn.test']], 0]);
});

it('asks a mirror in place of GitHub', async () => {
  const { server, geo, load } = await setUp();
  const mirrored = { ...geo, geosite: 'https://github.com/dlc.dat', mirror: `${server.url}/` };
  expect(values(await load(['geosite:cn'], { geo: mirrored }))).toEqual([['cn.test']]);
});
