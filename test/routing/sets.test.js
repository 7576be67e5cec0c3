/** Rule sets: what their lines mean, and how they are fetched and kept. */
import { readdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { stringify } from 'yaml';
import { readRequest } from '../../src/config/request.ts';
import { silentLog } from '../../src/lib/log.ts';
import { encodeSites } from '../../src/routing/lists/dat.ts';
import { linesOf } from '../../src/routing/sets/lines.ts';
import { dial } from '../lab/sockets.js';
import { webServer } from '../lib/web-server.js';
import { compiled, folderOf } from './lists/lists.js';
import { profileOf, routerOf } from './routers.js';

const MINUTE = 60_000;
const MRS = Buffer.from('28b52ffd0400a10000', 'hex');
const using = (set, to = 'us') => ({ ruleSets: { s: set }, rules: [{ set: 's', to }] });
const fromFile = async (content, more) =>
  routerOf(using({ file: 's', ...more }), { dir: await folderOf({ s: content }) });

test.each([
  ['a.test', ['a.test'], ['x.a.test']],
  ['+.A.test', ['a.test', 'x.y.a.test'], ['xa.test']],
  ['.a.test', ['x.a.test', 'x.y.a.test'], ['a.test']],
  ['*.a.test', ['x.a.test'], ['a.test', 'x.y.a.test']],
  ['time.*.test', ['time.a.test'], ['time.test', 'time.a.b.test', 'x.time.a.test']],
  ['+.stun.*.*', ['stun.a.test', 'x.stun.a.test'], ['stun.test']],
  ['*.163.test', ['x.163.test'], ['163.test']],
  ['*', ['nas'], ['a.test']],
  ['+.bücher.test', ['xn--bcher-kva.test'], []],
  ['domain:a.test', ['x.a.test'], []],
  ['0.0.0.0 a.test b.test', ['a.test', 'b.test'], ['x.a.test']],
  ['9.0.0.0/8', ['9.1.2.3'], ['8.1.2.3']],
  ['2001:db8::/32', ['2001:db8::1'], ['2001:db9::1']],
  ['DOMAIN-SUFFIX,a.test,Proxy', ['x.a.test'], ['b.test']],
  ['IP-CIDR,9.0.0.0/8,no-resolve', ['9.1.2.3'], ['8.1.2.3']],
  ['AND,((DOMAIN-KEYWORD,a.),(NOT,((DST-PORT,80))))', ['a.test'], ['b.test']],
])('%s matches %j, and not %j', async (line, inside, outside) => {
  const { targets, notes } = await routerOf(using({ items: [line] }));
  expect(notes).toEqual([]);
  expect(await targets(...inside, ...outside)).toEqual([...inside.map(() => 'us'), ...outside.map(() => 'default')]);
});

test.each([
  ['text', '# c\n\n+.a.test  # why\n// c\n9.0.0.0/8'],
  ['YAML', '---\n# c\npayload: # c\n  - \'+.a.test\' # why\n  -\n  - "9.0.0.0/8"\n'],
  ['YAML in brackets', "payload: [ # c\n  +.a.test,\n  '9.0.0.0/8']\n"],
  ['pasted from a chat', '```yaml\npayload:\n  - +.a.test\n  - 9.0.0.0/8\n```\n'],
  ['JSON', '{"payload":["+.a.test","9.0.0.0/8"]}'],
  ['Notepad', '\ufeffpayload:\r\n- +.a.test\r\n\r\n\t- 9.0.0.0/8 \r\n'],
  ['UTF-16', Buffer.from('\ufeff+.a.test\r\n9.0.0.0/8', 'utf16le')],
])('a set as %s', async (_, content) => {
  const { lists, notes } = await fromFile(content);
  expect([lists.sets.get('s').entries, notes]).toEqual([['domain:a.test', '9.0.0.0/8'], []]);
});

test('its lines are those that a YAML library wrote', () => {
  const line = fc.string({ unit: fc.constantFrom(...'a.*+,:#\'"\\[]()-/'), minLength: 1 });
  const style = fc.record({
    defaultStringType: fc.constantFrom('PLAIN', 'QUOTE_SINGLE', 'QUOTE_DOUBLE'),
    collectionStyle: fc.constantFrom('block', 'flow'),
  });
  fc.assert(
    fc.property(fc.array(line, { minLength: 1 }), style, (payload, options) => {
      const text = stringify({ payload }, { ...options, lineWidth: 0, blockQuote: false });
      expect([...linesOf(text)].map(([, each]) => each)).toEqual(payload);
    }),
    { seed: 17, numRuns: 400 },
  );
});

test('lines that cannot be used are told by number, and the others apply', async () => {
  const lines = [
    'PROCESS-NAME,a',
    'DOMAIN,a.test',
    'PROCESS-NAME,b',
    'RULE-SET,s',
    'GEOSITE,mine',
    'GEOSITE,mien',
    'b.test',
  ];
  const dir = await folderOf({
    s: stringify({ payload: lines }),
    'geo/geosite.dat': encodeSites(compiled({ mine: 'm.test' })),
  });
  const { notes, route, targets } = await routerOf(using({ file: 's', behavior: 'classical' }), { dir });
  expect(notes).toEqual([
    expect.stringMatching(/^routing.ruleSets.s: lines 2 and 4 are left out: PROCESS-NAME is not supported/),
    'routing.ruleSets.s: line 5 is left out: a set cannot name another set',
    "routing.ruleSets.s: line 8 is left out: it does not fit the set's behavior, which is classical",
    expect.stringMatching(/line 7 is left out: geosite:mien: there is no list/),
  ]);
  expect(await targets('a.test', 'b.test')).toEqual(['us', 'default']);
  expect(await route('m.test')).toMatchObject({ to: 'us', item: 'set:s', entry: 'GEOSITE,mine' });
});

test('an empty file is told', async () => {
  expect((await fromFile('')).notes).toEqual(['routing.ruleSets.s: is empty, so it matches nothing']);
});

test('a set of nothing but programs is empty, not missing', async () => {
  const { missing, targets } = await fromFile('PROCESS-NAME,curl\n');
  expect([missing, await targets('a.test')]).toEqual([[], ['default']]);
});

test.each([
  [MRS, /routing.ruleSets.s: .*binary \.mrs.*\.yaml or \.list/],
  ['<!DOCTYPE html>', 'a web page'],
  ['{"version":1,"rules":[{"domain":["a.test"]}]}', "sing-box's format"],
  ['trojan://hunter2@a.test:443', /^(?!.*hunter2).*most of it cannot be read \(line 1/],
])('a file that is no rule set is named: %#', (content, cause) => expect(fromFile(content)).rejects.toThrow(cause));

test.each([
  ['https://rules.test/cn.MRS?token=1', /profile.yaml:1: routing.ruleSets.s: .*binary \.mrs/],
  [{ url: 'https://rules.test/a', file: 'a' }, 'needs one of url, file and items'],
  [{ file: 'a', behavior: 'domains' }, 'Did you mean "domain"'],
])('the set %j is refused', (set, cause) => expect(() => profileOf(using(set))).toThrow(cause));

test('a file that has gone leaves its last good copy, and one that never was is an error', async () => {
  const dir = await folderOf({ s: 'a.test' });
  await routerOf(using('s'), { dir });
  await rm(join(dir, 's'));
  const { notes, targets } = await routerOf(using('s'), { dir });
  expect([notes, await targets('a.test')]).toEqual([[expect.stringContaining('last good copy')], ['us']]);
  await expect(routerOf(using('t'), { dir })).rejects.toThrow(/routing.ruleSets.s: cannot read .*no such file/);
});

test("in a container, a file is looked for under the host's root", async () => {
  const hostRoot = await folderOf({ 'home/p.yaml': stringify({ routing: using('sets/s') }) });
  const request = { profile: '/home/p.yaml', from: [], demo: true, cwd: '/' };
  const { profile } = await readRequest(request, { dir: hostRoot, log: silentLog, hostRoot });
  expect(profile.routing.ruleSets.s.file).toBe(join(hostRoot, 'home/sets/s'));
});

async function served(body) {
  const answer = { status: 200, body };
  const server = await webServer(({ headers }, response) => {
    const isSame = answer.etag && headers['if-none-match'] === answer.etag;
    answer.seen = headers;
    response.writeHead(isSame ? 304 : answer.status, answer.etag && { etag: answer.etag }).end(answer.body);
  });
  const dir = await folderOf({});
  const set = { url: `${server.url}/s?token=hunter2`, refresh: '1h', headers: { authorization: 'Bearer x' } };
  return { answer, server, dir, load: (fetch, options) => routerOf(using(set), { dir, fetch, ...options }) };
}

test('a URL is fetched with its headers when it is due, and an unchanged set is not read again', async () => {
  const { answer, server, load } = await served('a.test');
  answer.etag = '"1"';
  const first = await load('due');
  expect(answer.seen.authorization).toBe('Bearer x');
  expect(first.dueAt - Date.now()).toBeGreaterThan(50 * MINUTE);
  await load('due');
  expect(server.requests).toHaveLength(1);
  const again = await load('all', { known: first });
  expect(answer.seen['if-none-match']).toBe('"1"');
  expect(again.lists.sets.get('s').entries).toBe(first.lists.sets.get('s').entries);
  Object.assign(answer, { etag: '"2"', body: 'b.test' });
  expect(await (await load('all')).targets('a.test', 'b.test')).toEqual(['default', 'us']);
});

test.each([
  [{ status: 503 }, 'status 503'],
  [{ body: '' }, 'no rule'],
  [{ body: 'Forbidden' }, 'no rule'],
  [{ body: 'error.\n' }, 'no rule'],
  [{ body: 'payload:\n' }, 'no rule'],
  [{ body: '<html>Sign in to the Wi-Fi.</html>' }, 'web page'],
  [{ body: '{"error": "rate limit"}' }, 'cannot be read'],
  [{ body: MRS }, '.mrs'],
])('the last good copy outlasts a bad answer: %#', async (change, cause) => {
  const { answer, load } = await served('a.test');
  await load('due');
  Object.assign(answer, change);
  await load('all');
  const { notes, missing, dueAt, targets } = await load('never');
  expect([notes, missing, await targets('a.test')]).toEqual([[expect.stringContaining(cause)], [], ['us']]);
  expect(notes[0]).not.toContain('hunter2');
  expect(dueAt - Date.now()).toBeLessThanOrEqual(5 * MINUTE);
});

test('two sets with one URL do not make each other due', async () => {
  const { server, dir } = await served('a.test\n9.0.0.0/8');
  const ruleSets = { a: { url: server.url, behavior: 'domain' }, b: { url: server.url, behavior: 'ipcidr' } };
  for (let round = 0; round < 2; round++)
    await routerOf({ ruleSets, rules: [{ set: ['a', 'b'], to: 'us' }] }, { dir, fetch: 'due' });
  expect(server.requests).toHaveLength(2);
});

test('a copy that is damaged is fetched again', async () => {
  const { dir, load } = await served('a.test');
  await load('due');
  for (const name of await readdir(join(dir, 'rule-sets'))) await writeFile(join(dir, 'rule-sets', name), '\0');
  expect(await (await load('due')).targets('a.test', 'b.test')).toEqual(['us', 'default']);
});

test('a blocked URL is fetched through an exit', async () => {
  const { server, dir } = await served('a.test');
  const routing = using('http://127.0.0.1:1/s');
  const blocked = await routerOf(routing, { dir, fetch: 'due' });
  expect(blocked.missing).toEqual([expect.stringMatching(/^routing.ruleSets.s could not be fetched .*refused/)]);
  const tunnels = [() => dial({ host: '127.0.0.1', port: Number(new URL(server.url).port) })];
  expect((await routerOf(routing, { dir, fetch: 'missing', tunnels })).missing).toEqual([]);
});

test.each([
  [{ set: 's', to: 'us' }, 'us'],
  [{ not: { set: 's' }, to: 'us' }, 'us'],
  [{ set: 's', port: 80, to: 'us' }, 'default'],
  [{ set: 's', to: 'direct' }, 'default'],
  [{ not: { set: 's' }, to: 'direct' }, 'default'],
  [{ not: { domain: 'geosite:cn' }, to: 'reject' }, 'default'],
])('while it is missing, %j sends a public name to %s, and leaves private ones alone', async (rule, to) => {
  const { targets } = await routerOf({ ruleSets: { s: 'http://127.0.0.1:1/s' }, rules: [rule] });
  expect(await targets('a.test', 'printer.lan', '192.168.1.1')).toEqual([to, 'direct', 'direct']);
});

test.each(['direct', 'reject'])('while it is missing, a pool that points at %s takes nothing for it', async (end) => {
  const pointers = { us: end };
  const routing = { ruleSets: { s: 'http://127.0.0.1:1/s' }, rules: [{ set: 's', to: 'us' }] };
  const { targets } = await routerOf(routing, { destinationOf: (to) => pointers[to] ?? to });
  expect(await targets('a.test')).toEqual(['default']);
  pointers.us = 'jp';
  expect(await targets('a.test')).toEqual(['us']);
});
