import { readdirSync } from 'node:fs';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { parse, stringify } from 'yaml';
import { sha256 } from '../../src/lib/hash.ts';
import { encodeSites } from '../../src/routing/lists/dat.ts';
import { compiled } from '../routing/lists/lists.js';
import { LAB_HOST, prepareCluster, ROOT, startLab } from '../lab/index.js';

const PRESETS = readdirSync(join(ROOT, 'profiles')).flatMap((file) => /^(.+)\.example\.yaml$/.exec(file)?.[1] ?? []);
const LISTS = ['category-ads-all', 'cn', 'netflix', 'disney', 'bbc', 'abema', 'niconico'];
const GEO = {
  geosite: encodeSites(compiled(Object.fromEntries(LISTS.map((name) => [name, `${name}.test`])))),
  /** One list, CN, with 192.0.2.0/24. */
  geoip: Buffer.from('0a0e0a02434e12080a04c00002001018', 'hex'),
};

let lab, links;
beforeAll(async () => {
  lab = await startLab();
  links = ['JP', 'US', 'UK'].map((name) => `trojan://secret-${name}@127.0.0.1:${lab.origin.ports.echo}#${name}`);
  for (const [kind, bytes] of Object.entries(GEO)) {
    lab.origin.routes.set(`/${kind}`, (_, response) => response.end(bytes));
    lab.origin.routes.set(`/${kind}.sha256sum`, (_, response) => response.end(`${sha256(bytes)}  ${kind}\n`));
  }
});
afterAll(() => lab.close());

test.each(PRESETS)('init writes the preset %s, which passes check', async (preset) => {
  const { cli, profilePath } = await prepareCluster(lab);
  expect(await cli('init', '--force', '--preset', preset, ...links)).toMatchObject({ exitCode: 0 });
  const written = parse(await readFile(profilePath, 'utf8'));
  const url = (path) => lab.origin.url(path, LAB_HOST);
  const local = {
    health: { url: url('/generate_204') },
    egress: { url: url('/who') },
    speedTest: written.speedTest ?? { url: url('/bytes/100000') },
    routing: { ...written.routing, geo: { geosite: url('/geosite'), geoip: url('/geoip') } },
  };
  await writeFile(profilePath, stringify({ ...written, ...local }));
  const { stdout, stderr, exitCode } = await cli('check', '--json');
  expect(exitCode, stdout + stderr).toBe(0);
  const { files, ...verdict } = JSON.parse(stdout);
  expect(verdict).toEqual({ ok: true, upstreams: 3, problems: [] });
  const passed = files.filter(({ result }) => result === 'ok').map(({ file }) => file);
  expect(passed).toEqual(expect.arrayContaining(['haproxy/haproxy.cfg', 'exits/exit-1/v2ray.json']));
});
