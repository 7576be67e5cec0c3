import { appendFile, readdir, readFile, rm, stat, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { Secret } from '../../../src/lib/secret.ts';
import { EmbeddedStore } from '../../../src/supervisor/store/embedded.ts';
import { RedisStore } from '../../../src/supervisor/store/redis.ts';
import { scratch } from '../../lib/scratch.js';
import { startRedis, until } from '../../lab/index.js';

let redis;
let prefixes = 0;
beforeAll(async () => (redis = await startRedis()));
afterAll(() => redis.close());

const entries = (object) => new Map(Object.entries(object));

function redisStore(prefix, url = redis.url) {
  const store = new RedisStore(new Secret(url), prefix);
  onTestFinished(() => store.close());
  return store;
}

/** Each gives an empty place, and a way to open a store on it as a new run would. */
const PLACES = {
  async embedded() {
    const path = join(await scratch(), 'store.jsonl');
    const warnings = [];
    const open = () => new EmbeddedStore(path, { warn: (line) => warnings.push(line) });
    return { path, warnings, open, setFormat: (version) => writeFile(path, `{"version":${version}}\n`) };
  },
  async Redis() {
    const prefix = `test-${++prefixes}:`;
    return { prefix, open: () => redisStore(prefix), setFormat: (to) => redis.call('set', `${prefix}format`, to) };
  },
};

async function filled(place, ...saves) {
  const store = place.open();
  await store.load();
  for (const save of saves) await store.save(entries(save));
  return store;
}

describe.each(Object.keys(PLACES))('the %s store', (kind) => {
  test('starts empty, and the next run reads what any run of saves left', async () => {
    const key = fc.oneof(fc.constantFrom('a', 'ban:b', '__proto__'), fc.string({ unit: 'grapheme', minLength: 1 }));
    const value = fc.array(fc.oneof(fc.integer(), fc.string({ unit: 'binary' }))).map((each) => JSON.stringify(each));
    const saves = fc.array(fc.array(fc.tuple(key, fc.option(value, { nil: undefined }))));
    const survive = fc.asyncProperty(saves, async (all) => {
      const place = await PLACES[kind]();
      const store = place.open();
      expect(await store.load()).toEqual(new Map());
      for (const save of all) await store.save(new Map(save));
      const left = [...new Map(all.flat())].filter(([, each]) => each !== undefined);
      expect(await place.open().load()).toEqual(new Map(left));
    });
    await fc.assert(survive, { seed: 4, numRuns: 15 });
  });

  test('holds the records of 5,000 upstreams', async () => {
    const place = await PLACES[kind]();
    const all = Object.fromEntries(Array.from({ length: 5000 }, (_, id) => [`server_health:${id}`, `{"id":${id}}`]));
    await filled(place, all);
    expect(Object.fromEntries(await place.open().load())).toEqual(all);
  });

  test('refuses a newer format', async () => {
    const place = await PLACES[kind]();
    await place.setFormat(2);
    const refusal = { code: 'bad_input', message: expect.stringMatching(/format 2.*Upgrade/) };
    await expect(place.open().load()).rejects.toMatchObject(refusal);
  });
});

describe('the file', () => {
  test('loses only the unfinished save to a torn last line, and takes further saves', async () => {
    const place = await PLACES.embedded();
    await filled(place, { a: '1' }, { b: '2' });
    await appendFile(place.path, '{"a":9,"c":');
    await filled(place, { d: '4' });
    expect(await place.open().load()).toEqual(entries({ a: '1', b: '2', d: '4' }));
    expect(place.warnings).toEqual([]);
  });

  test.each([
    ['a broken line', '{"version":1}\n{"a":1}\n\0\0\0\n{"b":2}\n', { a: '1', b: '2' }],
    ['a list for a line', '{"version":1}\n[7]\n{"b":2}\n', { b: '2' }],
    ['something else altogether', 'my notes', {}],
  ])('with %s is set aside once, and the rest is used', async (_, text, readable) => {
    const place = await PLACES.embedded();
    await writeFile(place.path, text);
    await filled(place, {});
    expect(await place.open().load()).toEqual(entries(readable));
    const aside = (await readdir(dirname(place.path))).find((name) => name.includes('.damaged-'));
    expect(await readFile(join(dirname(place.path), aside), 'utf8')).toBe(text);
    expect(place.warnings).toEqual([expect.stringContaining(aside)]);
  });

  test.each([
    ['a BOM and CRLF', (text) => `\uFEFF${text.replaceAll('\n', '\r\n')}`],
    ['UTF-16', (text) => Buffer.from(`\uFEFF${text}`, 'utf16le')],
    ['blank lines', (text) => text.replaceAll('\n', '\n\n')],
    ['no last line break', (text) => text.trim()],
  ])('reads the same with %s', async (_, untidy) => {
    const place = await PLACES.embedded();
    await writeFile(place.path, untidy('{"version":1}\n{"a":"東京"}\n'));
    expect(await place.open().load()).toEqual(entries({ a: '"東京"' }));
    expect(place.warnings).toEqual([]);
  });

  test('stays small and private, and is written again if it vanishes', async () => {
    const place = await PLACES.embedded();
    const big = JSON.stringify('x'.repeat(50_000));
    const store = await filled(place, ...Array(40).fill({ big }));
    const { size, mode } = await stat(place.path);
    expect(size).toBeLessThan(500_000);
    expect(mode & 0o777).toBe(0o600);
    await rm(place.path);
    await store.save(entries({ a: '1' }));
    expect(await place.open().load()).toEqual(entries({ big, a: '1' }));
  });
});

describe('Redis', () => {
  test('keeps plain strings under the prefix, and sees no other', async () => {
    const place = await PLACES.Redis();
    await redis.call('set', 'another:key', '1');
    const store = await filled(place, { 'speedtest:abc:latest': '{"mbps":5}' });
    expect(await redis.call('mget', `${place.prefix}speedtest:abc:latest`, `${place.prefix}format`)).toEqual([
      '{"mbps":5}',
      '1',
    ]);
    expect([...(await store.load()).keys()]).toEqual(['speedtest:abc:latest']);
  });

  test('says that a password is wrong, without quoting it', async () => {
    const store = redisStore('test:', redis.url.replace(redis.password, 'hunter2'));
    const { message } = await store.load().catch((error) => error);
    expect(message).toMatch(/WRONGPASS/);
    expect(message + store.place).not.toContain('hunter2');
  });

  test('fails while it is down, from the start too, and tells when it comes back empty', async () => {
    await redis.kill();
    const store = redisStore('test:');
    await expect(store.load()).rejects.toThrow(/ECONNREFUSED/);
    await redis.restart();
    await until(() => store.save(entries({ a: '1' })));
    expect(await store.save(entries({ b: '2' }))).toEqual({ wasEmpty: false });
    await redis.restart();
    expect(await until(() => store.save(new Map()))).toEqual({ wasEmpty: true });
  });
});
