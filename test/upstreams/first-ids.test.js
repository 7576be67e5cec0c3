import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { silentLog } from '../../src/lib/log.ts';
import { identityOf } from '../../src/upstreams/identity.ts';
import { loadInventory } from '../../src/upstreams/inventory.ts';
import { parseLink } from '../../src/upstreams/protocols/link.ts';

it('keeps the id that version 0.1.0 gave without a setting, and keeps apart servers that differ only in it', async () => {
  const dir = await mkdtemp(join(tmpdir(), 'exitpool-'));
  onTestFinished(() => rm(dir, { recursive: true }));
  const file = join(dir, 'links.txt');
  const idsFor = async (...names) => {
    await writeFile(file, names.map((name) => `trojan://pw@a.test:1?vcn=${name}.test#${name}`).join('\n'));
    const sources = { upstreams: [], subscriptions: [{ name: 'mine', file }] };
    const { upstreams } = await loadInventory(sources, { dir, fetch: 'all', ownProxies: [], log: silentLog });
    return Object.fromEntries(upstreams.map(({ name, id }) => [name, id]));
  };

  const ids = await idsFor('one', 'two');
  expect(ids.one).toBe(identityOf(parseLink('trojan://pw@a.test:1')));
  expect(ids.two).not.toBe(ids.one);
  expect(await idsFor('two', 'one')).toEqual(ids);
  expect(await idsFor('two')).toEqual({ two: ids.two });
});
