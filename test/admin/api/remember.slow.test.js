/** `sites.remember`, on one cluster with two exits. The tests run in order. */
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { ask } from '../../supervisor/supervision.js';
import { carrier, startCluster, startLab } from '../../lab/index.js';
import { filesHolding } from './files.js';

const profileWith = (remember) => ({ pools: { default: { affinity: 'site' } }, sites: { remember } });
let lab, cluster, file, lesson;
beforeAll(async () => {
  lab = await startLab({ upstreams: ['trojan', 'vless'] });
  cluster = await startCluster(lab, { profile: profileWith(true), exits: 2 });
  file = join(cluster.stateDir, 'sites.json');
});
afterAll(() => lab.close());

const visit = (host) => carrier(cluster.socks, lab.origin.tlsUrl('/who', host));
const listed = async (search) => (await cluster.api('GET', `/api/sites?search=${search}`)).body;

test('a new gateway gets what the last one learned, but not what was forgotten', async () => {
  const home = await visit('picky.test');
  lab.origin.shutOut('picky.test', [home], 'reset');
  await visit('picky.test');
  await cluster.until(async () => (await filesHolding(cluster.dir, /picky\.test/)).length > 0);
  await visit('moved.test');
  await ask(cluster, 'POST', '/api/sites/feedback', { site: 'moved.test' });
  await ask(cluster, 'DELETE', '/api/sites/moved.test');
  [lesson] = (await listed('picky')).sites[0].avoided;

  await cluster.kill('gateway');
  await cluster.until(async () => (await listed('picky')).sites?.[0]?.exit === null);
  expect((await listed('')).sites).toMatchObject([{ site: 'picky.test', avoided: [lesson] }]);
  lab.origin.shutOut('picky.test', []);
  expect(await visit('picky.test')).toBe(3 - home);
});

test('a restart restores more than one line to the gateway holds, and drops what has ended', async () => {
  await cluster.stop();
  const stored = JSON.parse(await readFile(file, 'utf8'));
  const [model] = stored.sites;
  const many = Array.from({ length: 9000 }, (_, number) => ({ ...model, site: `many-${number}.test` }));
  const ended = { ...model, site: 'ended.test', avoided: [{ ...model.avoided[0], until: Date.now() }] };
  expect(JSON.stringify(many).length).toBeGreaterThan(1e6);
  await writeFile(file, JSON.stringify({ ...stored, sites: [model, ...many, ended] }));
  await cluster.start({ exits: 2 });
  await cluster.until(async () => (await listed('many-')).matching === many.length);
  expect((await listed('picky')).sites).toMatchObject([{ avoided: [lesson] }]);
  expect((await listed('ended')).sites).toEqual([]);
});

test('turned off, it leaves no name on the disk, not even in a damaged copy', async () => {
  await writeFile(`${file}.damaged-1`, 'picky.test');
  await cluster.writeProfile(profileWith(false));
  await ask(cluster, 'POST', '/api/reload');
  expect(await filesHolding(cluster.dir, /(picky|many-1)\.test/)).toEqual([]);
  expect((await listed('picky')).sites).toMatchObject([{ avoided: [lesson] }]);
});

test('a damaged file is set aside, and written afresh', async () => {
  await writeFile(file, '{"version":1,"sites":[{"site"');
  await cluster.writeProfile(profileWith(true));
  await ask(cluster, 'POST', '/api/reload');
  expect(await cluster.log()).toContain('sites.json is damaged');
  expect(await readFile(file, 'utf8')).toContain('picky.test');
});
