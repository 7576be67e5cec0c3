import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { identityOf } from '../../src/upstreams/identity.ts';
import { formatLink, parseLink } from '../../src/upstreams/protocols/link.ts';
import { displayName } from '../../src/upstreams/subscriptions/formats/caveats.ts';
import { readUpstreams } from '../../src/upstreams/subscriptions/formats/read.ts';

const SEEDED = { seed: 18, numRuns: 300 };
const dialOf = ({ protocol, host, port, username, password }) => ({ protocol, host, port, username, password });
const bracketed = (host) => (host.includes(':') ? `[${host}]` : host);

function only(text, options) {
  const { upstreams, problems } = readUpstreams(text, options);
  expect(problems).toEqual([]);
  expect(upstreams).toHaveLength(1);
  return upstreams[0];
}

const proxies = (signs) =>
  fc.record({
    host: fc.constantFrom('192.0.2.7', 'gate.vendor.example', '2001:db8::7'),
    port: fc.integer({ min: 1, max: 65535 }),
    username: fc.constantFrom('alice', 'acct-zone_a-7', 'john.doe', '4711'),
    password: fc.string({ unit: fc.constantFrom(...`ab12${signs}`), minLength: 1, maxLength: 12 }),
  });
const FORMS = [
  ({ host, port, username, password }) => `${bracketed(host)}:${port}:${username}:${password}`,
  ({ host, port, username, password }) => `${username}:${password}@${bracketed(host)}:${port}`,
];

describe('a line', () => {
  it('keeps every sign of its password, or is refused as ambiguous', () => {
    let read = 0;
    fc.assert(
      fc.property(proxies(':@#%/?,;"'), fc.constantFrom(...FORMS), (proxy, write) => {
        const { upstreams, problems } = readUpstreams(write(proxy), { protocol: 'socks' });
        // A password that starts with `//` makes a scheme of its user.
        if (problems.length > 0) return void expect(problems[0].message).toMatch(/two ways|scheme/);
        read++;
        expect(upstreams.map(dialOf)).toEqual([{ protocol: 'socks', ...proxy }]);
      }),
      SEEDED,
    );
    expect(read).toBeGreaterThan(0.98 * SEEDED.numRuns);
  });

  it('is the same upstream with a scheme, and the scheme outranks the subscription', () => {
    fc.assert(
      fc.property(proxies(':@/'), fc.constantFrom(...FORMS), (proxy, write) => {
        fc.pre(readUpstreams(write(proxy)).problems.length === 0);
        const linked = only(`http://${write(proxy)}`, { protocol: 'socks' });
        expect(dialOf(linked)).toEqual({ protocol: 'http', ...proxy });
        expect(identityOf(linked)).toBe(identityOf(only(write(proxy))));
      }),
      SEEDED,
    );
  });

  it.each([
    ['192.0.2.7:80', {}],
    ['192.0.2.7:80@me:pw', { username: 'me', password: 'pw' }],
    ['me:pw:192.0.2.7:80', { username: 'me', password: 'pw' }],
    ['192.0.2.7:80:me@mail.example:123456', { username: 'me@mail.example', password: '123456' }],
    ['192.0.2.7:80:me:pw,US', { username: 'me', password: 'pw,US' }],
    ['host:port:user:pass\n"192.0.2.7:80:me:p,w"', { username: 'me', password: 'p,w' }],
  ])('%j', (text, login) => {
    expect(dialOf(only(text))).toEqual({ protocol: 'http', host: '192.0.2.7', port: 80, ...login });
  });

  it.each([
    ['a.example:80:me:hunter2@b.example:81', /two ways/],
    ['2001:db8::1:80:81:82:hunter2', /brackets/],
    ['192.0.2.7:80:hunter2', /three parts/],
    ['192.0.2.7:99999:me:hunter2', /port/],
    ['192.0.2.777:80:me:hunter2', /host/],
    ['squid:3128:me:hunter2', /needs a scheme/],
    ['me,hunter2,192.0.2.7,80', /add a header/],
    ['host,port,user,pass\n192.0.2.7,80,me,hunter2,more', /more cells than the header/],
    ['host,port,user,pass\n192.0.2.7,80,me,"hunter2', /quote/],
    ['host,port,user,pass\n192.0.2.7,80,hunter2,1.23457E+11', /rounded/],
    ['host,port,pass,user,protocol\n192.0.2.7,80,hunter2,me,ftp', /protocol must be/],
  ])('%j is refused with its cause, and without its password', (text, cause) => {
    const { upstreams, problems } = readUpstreams(text);
    expect(upstreams).toEqual([]);
    expect(problems).toEqual([{ line: text.split('\n').length, message: expect.stringMatching(cause) }]);
    expect(problems[0].message).not.toContain('hunter2');
  });

  it('with a scheme still ends in a name, and says so', () => {
    expect(only('socks5://192.0.2.7:80:me:pw#home')).toMatchObject({
      password: 'pw',
      name: 'home',
      warnings: [expect.stringContaining('part of the password')],
    });
    expect(only('socks5://me:pw@192.0.2.7:80#home').warnings).toBeUndefined();
  });
});

describe('a table', () => {
  const TITLES = {
    host: ['host', 'IP', 'Proxy Address'],
    port: ['port', 'PORT'],
    username: ['username', 'Login', 'user_name'],
    password: ['Password', 'pass'],
    country: ['Country', 'country_code'],
    protocol: ['Protocol', 'TYPE'],
    note: ['Expires'],
  };
  const COUNTRIES = { us: ['US', 'United States'], de: ['de', 'Germany'], gb: ['UK'], no: ['NO'] };
  const rows = fc
    .tuple(proxies(':@#%,;|" é'), fc.constantFrom(...Object.keys(COUNTRIES)), fc.constantFrom('http', 'socks'))
    .filter(([{ password }]) => password === password.trim())
    .map(([proxy, country, protocol]) => ({ ...proxy, country, protocol }));
  const saved = fc.record({
    rows: fc.array(rows, { minLength: 1, maxLength: 4 }),
    columns: fc.shuffledSubarray(Object.keys(TITLES), { minLength: 7 }),
    pick: fc.nat(5),
    separator: fc.constantFrom(',', ';', '\t', '|'),
    above: fc.subarray(['sep', 'title', 'empty']),
    quoteAll: fc.boolean(),
    lineEnd: fc.constantFrom('\n', '\r\n'),
    encoding: fc.constantFrom(['', 'utf8'], ['\ufeff', 'utf8'], ['\ufeff', 'utf16le']),
  });

  function write({ rows, columns, pick, separator, above, quoteAll, lineEnd, encoding: [mark, encoding] }) {
    const one = (choices) => choices[pick % choices.length];
    const quoted = (cell) =>
      quoteAll || cell.includes('"') || cell.includes(separator) ? `"${cell.replaceAll('"', '""')}"` : cell;
    const line = (cell) => columns.map((column, place) => quoted(String(cell(column, place)))).join(separator);
    const empty = line(() => '');
    const tops = { sep: `sep=${separator}`, title: line((_, place) => (place ? '' : 'Proxy list, order 7')), empty };
    const body = rows.flatMap((row) => {
      const protocol = row.protocol === 'socks' ? 'SOCKS5' : 'HTTP';
      const cells = { ...row, protocol, country: one(COUNTRIES[row.country]), note: '2031-01-02 10:30' };
      return [line((column) => cells[column]), empty];
    });
    const lines = [...above.map((each) => tops[each]), line((column) => one(TITLES[column])), ...body];
    return Buffer.from(mark + lines.join(lineEnd), encoding);
  }

  it('reads the same however a spreadsheet saved it', () => {
    fc.assert(
      fc.property(saved, (file) => {
        const { upstreams, problems } = readUpstreams(write(file));
        expect(problems).toEqual([]);
        expect(upstreams.map((each) => ({ ...dialOf(each), country: each.country }))).toEqual(file.rows);
      }),
      SEEDED,
    );
  });

  it('never crashes the reader when damaged', () => {
    fc.assert(
      fc.property(saved, fc.nat(400), fc.uint8Array({ maxLength: 4 }), (file, at, noise) => {
        const bytes = write(file);
        try {
          readUpstreams(Buffer.concat([bytes.subarray(0, at), noise, bytes.subarray(at + 2)]));
        } catch (error) {
          expect(error.code).toBe('bad_input');
        }
      }),
      SEEDED,
    );
  });

  it.each([
    ['192.0.2.N,80,bob,pw', {}],
    ['192.0.2.N\t80\tbob\tpw\tSOCKS5\tJapan', { protocol: 'socks', country: 'jp' }],
    ['JP;192.0.2.N;80;bob;pw', { country: 'jp' }],
    ['192.0.2.N:80:bob:pw,JP', { country: 'jp' }],
    ['socks5://bob:pw@192.0.2.N:80,JP', { protocol: 'socks', country: 'jp' }],
    ['192.0.2.N:80:bob:pw,,', {}],
  ])('needs no header for %j', (row, traits) => {
    const common = { protocol: 'http', port: 80, username: 'bob', password: 'pw', ...traits };
    expect(readUpstreams([1, 2].map((last) => row.replace('.N', `.${last}`)).join('\n'))).toMatchObject({
      upstreams: [1, 2].map((last) => ({ host: `192.0.2.${last}`, ...common })),
      problems: [],
    });
  });

  it('may have a title and no header', () => {
    expect(only('sep=;\nMy proxies\n192.0.2.7;80;bob;pw')).toMatchObject({ port: 80, password: 'pw' });
  });

  it("lets the subscription's protocol choose between two ports", () => {
    const text = 'ip,http port,socks5 port\n192.0.2.7,80,1080';
    expect(only(text)).toMatchObject({ protocol: 'http', port: 80 });
    expect(only(text, { protocol: 'socks' })).toMatchObject({ protocol: 'socks', port: 1080 });
  });

  it('keeps its country in a link, and out of the id', () => {
    const upstream = only('host,port,country\n192.0.2.7,80,Japan');
    expect(parseLink(formatLink(upstream)).name).toContain('🇯🇵');
    expect(identityOf(upstream)).toBe(identityOf(parseLink('http://192.0.2.7:80')));
  });

  it('does not cut the links under a title that looks like a header', () => {
    const link = 'trojan://pw@a.example:443?alpn=h2,http/1.1#one, two';
    expect(readUpstreams(`Name, Server\n${link}`).upstreams).toEqual([parseLink(link)]);
  });
});

it('tells 2,000 logins at one address apart, in any order', () => {
  const lines = Array.from({ length: 2000 }, (_, index) => `gate.example:7000:me-${index % 1500}:hunter2-${index}`);
  const named = (list) => readUpstreams(list.join('\n')).upstreams.map((each) => [identityOf(each), displayName(each)]);
  const listed = named(lines);
  expect(new Set(listed.flat()).size).toBe(4000);
  expect(listed[1000][1]).toBe('me-1000@gate.example:7000');
  expect(listed.join()).not.toContain('hunter2');
  expect(named(lines.toReversed()).reverse()).toEqual(listed);
});
