import { readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { carrier, slowDownload } from '../lab/index.js';
import { startCounted } from './recovery.js';
import { ask } from '../supervisor/supervision.js';

const CLOCK = fileURLToPath(new URL('../lab/shifted-clock.js', import.meta.url));
const world = {};
let cluster;
beforeAll(async () => {
  await startCounted(world, { env: { NODE_OPTIONS: `--import=${CLOCK}` } });
  ({ cluster } = world);
});
afterAll(() => world.lab.close());

const inDir = (name) => join(cluster.dir, name);
const JOURNAL = 'native/store.jsonl';
const FILES = [
  'users.json',
  'secrets.json',
  'rules.json',
  'native/intent.json',
  'native/ports.json',
  'native/accounts-a.json',
  JOURNAL,
];

test.each([
  ['overwritten with noise', () => Buffer.alloc(300, 0xa7)],
  ['emptied', () => ''],
  ['cut short', (bytes) => bytes.subarray(0, 9)],
])('with every state file %s, each is set aside and named, and users, usage and rules are whole', async (_, damage) => {
  await ask(cluster, 'POST', '/api/load-balancer/rules', {
    name: 'no',
    condition: { domain: 'no.test' },
    action: 'reject',
  });
  const used = await world.move();
  await cluster.stop();
  const damaged = new Map();
  for (const name of FILES) {
    damaged.set(name, Buffer.from(damage(await readFile(inDir(name)))));
    await writeFile(inDir(name), damaged.get(name));
  }
  await cluster.start();
  expect(await world.used()).toBe(used);
  const log = await cluster.log();
  for (const [name, bytes] of damaged) {
    const folder = dirname(inDir(name));
    const aside = (await readdir(folder))
      .filter((each) => each.startsWith(`${basename(name)}.damaged-`))
      .sort()
      .at(-1);
    expect([name, await readFile(join(folder, aside)), log.includes(aside)]).toEqual([name, bytes, true]);
  }
  const reach = (name) => carrier(world.proxy, world.lab.origin.url('/who', name));
  expect([await reach('yes.test'), await reach('no.test')]).toEqual([expect.any(Number), undefined]);
});

test.each(['users.json', JOURNAL])('%s from a newer exitpool is refused, and what runs goes on', async (name) => {
  const download = await slowDownload(world.lab, world.proxy);
  await cluster.stop('SIGKILL');
  const before = await readFile(inDir(name));
  await writeFile(inDir(name), '{"version":99}\n');
  expect(await cluster.cli('up')).toMatchObject({
    exitCode: 2,
    stderr: expect.stringContaining(`${name} was written by a newer exitpool`),
  });
  expect(await readFile(inDir(name), 'utf8')).toBe('{"version":99}\n');
  await writeFile(inDir(name), before);
  await cluster.start();
  expect(await download.finish()).toBe('whole');
});

test('after the clock is set back a day, a death is still noticed and nobody else is touched', async () => {
  const [, other] = await cluster.nodes();
  await cluster.kill('supervisor', 'SIGUSR2');
  await cluster.until(async () => (await cluster.log()).includes('its clock has jumped'));
  const dying = world.lab.upstreams.find(({ name }) => name !== other.name);
  await dying.kill();
  await cluster.until(async () => {
    await carrier(world.proxy, world.lab.origin.url());
    return (await cluster.nodes()).some(({ name, status }) => name === dying.name && status === 'down');
  });
  await dying.restart();
  await cluster.ready({ exits: 2 });
  expect((await cluster.nodes()).map(({ id }) => id)).toContain(other.id);
});

test('when no copy of the users can be read, the ports stay shut', async () => {
  await cluster.stop();
  await writeFile(inDir('users.json'), 'noise');
  await rm(inDir('users.json.spare'));
  for (let start = 0; start < 2; start++) {
    await cluster.start();
    expect(await carrier(cluster.socks, world.lab.origin.url())).toBeUndefined();
    await cluster.stop();
  }
});
