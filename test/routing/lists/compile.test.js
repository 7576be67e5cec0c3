import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { sha256 } from '../../../src/lib/hash.ts';
import { compile } from '../../../src/routing/lists/compile.ts';
import { encodeSites, openSites } from '../../../src/routing/lists/dat.ts';
import { entryMatches, formatLine } from '../../../src/routing/lists/entry.ts';
import { readFolder } from '../../../src/routing/lists/folder.ts';
import { parseList } from '../../../src/routing/lists/source.ts';
import { cli } from '../../cli/cli.js';
import { compiled, CORPUS, corpusFolder, folderOf, NO_CORPUS } from './lists.js';

const SEED = { seed: 6, numRuns: 300 };
const lines = (lists) => Object.fromEntries([...lists].map(([name, entries]) => [name, entries.map(formatLine)]));

it('reads the whole syntax, and filters before it prunes', () => {
  const files = {
    a: '# note\nA.test # note\nads.a.test @ADS\nwww.a.test\nfull:a.test\nfull:b.test @cn @ads @cn &joined\nRegex:^\\D$',
    ads: 'include:a @ads @-cn\nkeyword:track',
    deep: 'x.test @cn\ny.x.test',
    plain: 'include:deep @-cn\ninclude:joined',
    empty: '',
  };
  expect(lines(compiled(files))).toEqual({
    a: ['domain:a.test', 'domain:ads.a.test @ads', 'full:b.test @ads @cn', 'regexp:^\\D$'],
    ads: ['domain:ads.a.test @ads', 'keyword:track'],
    deep: ['domain:x.test @cn'],
    joined: ['full:b.test @ads @cn'],
    plain: ['domain:y.x.test', 'full:b.test @ads @cn'],
  });
});

it.each([
  [{ a: '\nful:x.test' }, 'a:2: unknown type "ful". Did you mean "full"?'],
  [{ a: '*.x.test' }, 'a:1: "*.x.test" is not a valid domain name: start with'],
  [{ a: 'x.test y.test' }, 'a:1: "y.test" is neither'],
  [{ a: 'keyword:' }, 'a:1: "keyword:" needs a value'],
  [{ a: 'regexp:(?=x)' }, 'a:1: not a valid regular expression'],
  [{ a: 'include:b &c' }, 'a:1: an include cannot'],
  [{ a: 'include:gogle', google: 'g.test' }, 'a:1: there is no list "gogle" to include. Did you mean "google"?'],
  [{ a: 'include:b', b: 'include:c', c: '\ninclude:b' }, 'c:2: include cycle: b -> c -> b'],
  [Object.fromEntries(Array.from({ length: 200 }, (_, n) => [`l${n}`, `include:l${n + 1}`])), 'nest up to 100'],
])('refuses bad lists, case %#', (files, message) => expect(() => compiled(files)).toThrow(message));

it('reads untidy files like clean ones', async () => {
  const text = 'a.test @cn\nfull:b.test\n';
  const clean = compile(readFolder(await folderOf({ mine: text })));
  for (const files of [
    { mine: `\ufeff${text.replaceAll('\n', '\r\n')}`, '.DS_Store': '\0', 'mine~': '?' },
    { 'sub/MINE.txt': text.toUpperCase() },
    { mine: Buffer.from(`\ufeff${text}`, 'utf16le') },
  ])
    expect(compile(readFolder(await folderOf(files)))).toEqual(clean);
  const twice = await folderOf({ mine: text, 'sub/Mine': text });
  expect(() => readFolder(twice)).toThrow('is also in');
});

const name = fc.array(fc.constantFrom('a', 'b', 'ab'), { minLength: 1, maxLength: 3 }).map((parts) => parts.join('.'));
const attributes = fc.subarray(['!cn', 'ads']);
const entry = fc.record({ type: fc.constantFrom('domain', 'full', 'keyword', 'regexp'), value: name, attributes });
const entries = fc.array(entry, { minLength: 1 });
const encoded = (list) => Buffer.from(encodeSites(compiled({ list: list.map(formatLine).join('\n') })));

it('keeps what a list matches under every filter, in the same bytes whatever the order', () => {
  const property = fc.property(entries, name, attributes, (list, host, filter) => {
    const matches = (some) => some.some((e) => filter.every((a) => e.attributes.includes(a)) && entryMatches(e, host));
    expect(matches(openSites(encoded(list), 'file').get('list'))).toBe(matches(list));
    expect(encoded([...list, ...list].reverse())).toEqual(encoded(list));
  });
  fc.assert(property, SEED);
});

it('meets any text and any damage with a result or a clear error', () => {
  const piece = fc.oneof(fc.string(), fc.constantFrom('regexp:', 'include:', ' @', ' &', '\n', 'a.test'));
  const property = fc.property(fc.array(piece), entries, fc.nat(), fc.nat(255), (pieces, list, at, byte) => {
    const bytes = encoded(list);
    bytes[at % bytes.length] = byte;
    for (const read of [() => parseList(pieces.join(''), 'file'), () => openSites(bytes, 'file').get('list')]) {
      try {
        read();
      } catch (error) {
        expect(error).toMatchObject({ code: 'bad_input', message: expect.stringMatching(/^file(:\d+:| is damaged)/) });
      }
    }
  });
  fc.assert(property, SEED);
});

it('compiles the community lists to the counts of an independent implementation', async ({ skip }) => {
  skip(!existsSync(CORPUS), NO_CORPUS);
  const lists = compile(readFolder(await corpusFolder()));
  expect([lists.size, [...lists.values()].flat().length]).toEqual([1536, 109_236]);
  const counts = {
    cn: 6496,
    'geolocation-!cn': 24_993,
    google: 963,
    'category-ads-all': 891,
    private: 131,
    netflix: 28,
  };
  for (const [list, count] of Object.entries(counts)) expect(lists.get(list).length, list).toBe(count);
});

it('builds, lists, shows and finds from the command line', async () => {
  const folder = await folderOf({ 'data/shop': 'shop.test\nfull:ads.shop.test @ads', 'bad/x': 'a b' });
  const out = join(folder, 'state/geo/geosite.dat');
  const json = async (...args) => JSON.parse((await cli(folder, 'geosite', ...args, '--json')).stdout);
  expect((await cli(folder, 'geosite', 'find', 'shop.test')).stderr).toContain('no community data');
  expect(await json('build', join(folder, 'data'), '--out', out)).toMatchObject({ lists: 1, entries: 2 });
  expect((await cli(folder, 'geosite', 'build', join(folder, 'bad'), '--out', out)).stderr).toContain('x:1: ');
  expect(await readFile(`${out}.sha256sum`, 'utf8')).toBe(`${sha256(await readFile(out))}  geosite.dat\n`);
  expect(await json('list', out)).toEqual([{ name: 'shop', entries: 2, attributes: ['ads'] }]);
  expect((await cli(folder, 'geosite', 'show', out, 'SHOP@ads')).stdout).toBe('full:ads.shop.test @ads');
  expect(await json('find', 'https://WWW.shop.test./x')).toMatchObject([{ list: 'shop', value: 'shop.test' }]);
});
