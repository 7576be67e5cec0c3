import { mkdir, readFile, stat, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { renderManifests } from '../../src/cluster/kubernetes/manifests.ts';
import { parseProfile } from '../../src/config/profile/load.ts';
import { Secret } from '../../src/lib/secret.ts';
import { filesIn, scratch } from '../lib/scratch.js';
import { cli, LINKS, writeProfile } from './cli.js';

const users = [{ name: 'ann', password: 'example' }];
const generate = (folder, ...more) => cli(folder, 'generate', '--target', 'kubernetes', ...more);
const manifestsIn = async (folder) =>
  Object.fromEntries(Object.entries(await filesIn(join(folder, 'state/kubernetes'))).map(([k, { text }]) => [k, text]));

async function folderWith(settings, files = {}) {
  const folder = await scratch();
  await writeProfile(folder, settings);
  for (const [path, content] of Object.entries(files)) {
    await mkdir(dirname(join(folder, path)), { recursive: true });
    await writeFile(join(folder, path), content);
  }
  return folder;
}

test('generating again keeps the passwords, and a changed profile changes no pod', async () => {
  const listen = { socks: 1080 };
  const folder = await folderWith({ listen, users });
  const { stdout } = await generate(folder, '--image', 'registry.test/exitpool:2');
  expect(stdout).toContain(`Next: kubectl apply -k ${folder}/state/kubernetes\n`);
  const first = await manifestsIn(folder);
  expect(first['replicas.yaml']).toContain("image: 'registry.test/exitpool:2'");
  expect((await stat(join(folder, 'state/kubernetes/profile.yaml'))).mode & 0o077).toBe(0);

  const tv = { name: 'tv', port: 9001, allow: '203.0.113.9' };
  await writeProfile(folder, { listen, users: [...users, tv], kubernetes: { image: 'registry.test/exitpool:2' } });
  const { admin } = JSON.parse((await generate(folder, '--json')).stdout);
  const second = await manifestsIn(folder);
  expect(Object.keys(first).filter((name) => first[name] !== second[name])).toEqual(['profile.yaml', 'services.yaml']);
  for (const each of [stdout, first['profile.yaml'], second['profile.yaml']]) expect(each).toContain(admin.password);

  await writeProfile(folder, { listen, users, store: { redis: 'redis://redis.test', shared: true } });
  await generate(folder, '--image', 'registry.test/exitpool:2');
  const third = await manifestsIn(folder);
  expect(third).not.toHaveProperty(['redis.yaml']);
  expect(third['replicas.yaml']).not.toBe(first['replicas.yaml']);
});

test("the Secret alone is enough to read the profile's files, lists and --from", async () => {
  const folder = await folderWith(
    {
      users,
      upstreams: undefined,
      subscriptions: ['a/my links.txt', { file: 'b/my links.txt', prefix: 'b ' }],
      routing: {
        lists: 'lists',
        ruleSets: { work: 'sets/profile.yaml' },
        rules: [
          { set: 'work', to: 'direct' },
          { domain: 'geosite:ads', to: 'reject' },
          { any: [{ domain: 'ext:data/own.dat:shop' }], to: 'reject' },
        ],
      },
    },
    {
      'a/my links.txt': LINKS[0],
      'b/my links.txt': Buffer.from(`\ufeff${LINKS[1]}`, 'utf16le'),
      'sets/profile.yaml': 'payload: [work.test]',
      'lists/ads': 'include:more',
      'lists/deep/more.txt': 'ads.test',
      'own/shop': 'shop.test',
    },
  );
  await cli(folder, 'geosite', 'build', join(folder, 'own'), '--out', join(folder, 'data/own.dat'));
  const run = await generate(folder, '--from', 'trojan://hunter2@c.test:443#c');
  expect(run.exitCode, run.stderr).toBe(0);

  const { stringData, data } = parse(await readFile(join(folder, 'state/kubernetes/profile.yaml'), 'utf8'));
  expect(stringData['profile.yaml']).not.toContain(folder);
  const pod = await scratch();
  await writeFile(join(pod, 'profile.yaml'), stringData['profile.yaml']);
  for (const [key, base64] of Object.entries(data)) {
    expect(key).toMatch(/^[\w-][\w.-]*$/);
    await writeFile(join(pod, key), Buffer.from(base64, 'base64'));
  }
  expect(JSON.parse((await cli(pod, 'check', '--json')).stdout)).toMatchObject({ ok: true, upstreams: 3 });
  const rules = ['work.test', 'ads.test', 'shop.test'].map(async (host) => {
    const { stdout } = await cli(pod, 'route', host, '--user', 'ann', '--json');
    return JSON.parse(stdout).rule;
  });
  expect(await Promise.all(rules)).toEqual([0, 1, 2].map((index) => `routing.rules[${index}]`));
});

test("a variable's value reaches the pod as it is, whatever it holds", () => {
  const secrets = { tunnelId: new Secret('a'), adminPassword: new Secret('b'), redisPassword: new Secret('c') };
  const source = `upstreams: direct\nusers: [{ name: ann, password: '\${PASSWORD}' }]`;
  const piece = fc.constantFrom(
    '${',
    '$',
    '{',
    '}',
    'A',
    ':-',
    ' #',
    '#',
    '"',
    "'",
    '\\',
    ': ',
    '\n',
    '\t',
    'é',
    '\u00a0',
  );
  const passwordOf = ({ profile }) => profile.users[0].password.reveal();
  fc.assert(
    fc.property(fc.array(piece, { maxLength: 12 }), (pieces) => {
      const loaded = parseProfile(source, '/profile.yaml', { PASSWORD: `a${pieces.join('')}z` });
      const { stringData } = parse(renderManifests(loaded, secrets, 'exitpool').get('profile.yaml'));
      expect(passwordOf(parseProfile(stringData['profile.yaml'], '/profile.yaml'))).toBe(passwordOf(loaded));
    }),
    { seed: 1, numRuns: 150 },
  );
});

test('a Secret that is too large for a plain apply is applied by the server', async () => {
  const folder = await folderWith({ users, subscriptions: 'big.txt' }, { 'big.txt': '#\n'.repeat(150_000) });
  expect(JSON.parse((await generate(folder, '--json')).stdout).next).toContain('apply --server-side -k');
});

test.each([
  ['an open proxy', {}, /profile\.yaml:\d+: listen\.socks: would let anybody/],
  ['a Redis on this machine', { users, store: { redis: 'redis://localhost', shared: true } }, /store\.redis: is on/],
  ['a Redis that is not shared', { users, store: { redis: 'redis://redis.test' } }, /store\.shared: must be true/],
  ['a missing file', { users, subscriptions: 'gone.txt' }, /cannot read .*gone\.txt/],
  ['too much for a Secret', { users, subscriptions: ['a.txt', 'b.txt'] }, /over the 1 MiB .*b\.txt takes 700/],
])('%s is refused, and nothing is written', async (_, settings, message) => {
  const folder = await folderWith(settings, { 'a.txt': 'a'.repeat(600_000), 'b.txt': 'b'.repeat(700_000) });
  expect(await generate(folder)).toMatchObject({ exitCode: 2, stderr: expect.stringMatching(message) });
  await expect(manifestsIn(folder)).rejects.toThrow('ENOENT');
});
