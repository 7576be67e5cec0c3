import fc from 'fast-check';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { sites, siteGroupsOf } from '../../src/config/profile/sections/sites.ts';
import { Exchanges } from '../../src/gateway/sites/exchanges.ts';
import { Lessons } from '../../src/gateway/sites/lessons.ts';
import { SiteNames } from '../../src/gateway/sites/names.ts';
import { HOUR, MINUTE } from '../../src/lib/units.ts';

describe('a site', () => {
  const areOne = (written, ...hosts) => {
    const names = new SiteNames(siteGroupsOf(sites.parse(written)));
    return new Set(hosts.map((host) => names.siteOf(host))).size === 1;
  };

  test('is a registrable domain, or a group of them', () => {
    const groups = { shop: ['Shop.Example.', '*.shop-login.example'] };
    expect(areOne({}, 'a.example.co.uk', 'b.example.co.uk')).toBe(true);
    expect(areOne({}, 'a.github.io', 'b.github.io')).toBe(false);
    expect(areOne({}, 'www.shop.example', 'id.shop-login.example')).toBe(false);
    expect(areOne({ groups }, 'www.shop.example', 'id.shop-login.example')).toBe(true);
    expect(areOne({ groups }, 'shop.example', 'myshop.example')).toBe(false);
  });

  test("follows the built-in groups, unless they are off or the profile's own take a domain", () => {
    const linked = ['accounts.google.com', 'www.youtube.com'];
    expect(areOne({}, ...linked)).toBe(true);
    expect(areOne({ builtInGroups: 'false' }, ...linked)).toBe(false);
    expect(areOne({ groups: { video: ['youtube.com'] } }, ...linked)).toBe(false);
  });

  test('cannot be in two groups', () => {
    const { error } = sites.safeParse({ groups: { one: ['a.example'], two: ['b.example', 'A.example'] } });
    expect(error.issues).toMatchObject([{ path: ['groups', 'two', 1], message: 'is in the group one too' }]);
  });
});

describe('what a site has shown', () => {
  beforeEach(() => vi.useFakeTimers());
  afterEach(() => vi.useRealTimers());
  const [one, other] = ['1', '2'].map((id) => ({ id: `e${id}`, upstreamId: id, upstream: `up-${id}` }));
  const page = (path, port = 80, host = 'www.site') => ({ host, port, path });

  test('keeps it off an exit for twice as long each time, up to a day', () => {
    const lessons = new Lessons();
    const minutes = Array.from({ length: 10 }, () => {
      lessons.avoid('site', one, 'why');
      const spanMs = lessons.avoidances('site')[0].until - Date.now();
      vi.advanceTimersByTime(spanMs);
      return spanMs / MINUTE;
    });
    expect(minutes).toEqual([10, 20, 40, 80, 160, 320, 640, 1280, 1440, 1440]);
    expect(lessons.avoids('site', one)).toBe(false);
    vi.advanceTimersByTime(48 * HOUR);
    lessons.sweep();
    expect(lessons.sites).toEqual([]);
  });

  test('counts refusals against an exit only once another is accepted', () => {
    const lessons = new Lessons();
    const wanted = [1, 2, 3].map(() => {
      lessons.noteRefusal('site', one, '403', page('/private'));
      return lessons.wantsTrial('site', page('/private'));
    });
    expect(wanted).toEqual([false, false, true]);
    expect(lessons.wantsTrial('site', page('/public'))).toBe(false);
    expect(lessons.avoids('site', one)).toBe(false);
    lessons.noteAcceptance('site', other, true);
    expect([lessons.avoids('site', one), lessons.avoids('site', other)]).toEqual([true, false]);
  });

  test('does not try another exit on another port than the one that refused', () => {
    const lessons = new Lessons();
    for (const path of ['/a', '/b', '/c']) lessons.noteRefusal('site', one, '403', page(path));
    expect([page('/d'), page('', 443)].map((asked) => lessons.wantsTrial('site', asked))).toEqual([true, false]);
  });

  test('lets one dead host rest, and not its whole site', () => {
    const lessons = new Lessons();
    const [dead, well] = [page('', 443, 'dead.site'), page('', 443)];
    lessons.restUnanswered('site', dead);
    expect([dead, well].map((asked) => lessons.restsUntil('site', asked))).toEqual([Date.now() + MINUTE, undefined]);
  });

  test('keeps the count of earlier avoidances when one is taken back', () => {
    const lessons = new Lessons();
    lessons.avoid('site', one, 'why');
    vi.advanceTimersByTime(HOUR);
    lessons.takeBack(lessons.avoid('site', one, 'mistaken'));
    expect(lessons.avoids('site', one)).toBe(false);
    expect(lessons.avoid('site', one, 'why').times).toBe(2);
  });

  test('takes bounded memory', () => {
    const lessons = new Lessons();
    for (let index = 0; index < 10_100; index++) lessons.avoid(`site${index}`, one, 'why');
    for (let index = 0; index < 2100; index++) lessons.avoid('last', { upstreamId: `${index}` }, 'why');
    expect([lessons.sites.length, lessons.avoidances('last').length]).toEqual([10_000, 2000]);
    for (let index = 0; index < 32 * 17; index++) lessons.avoid(`large${index % 32}`, { upstreamId: index }, 'refused');
    expect(lessons.avoidances('last').length).toBe(16);
  });
});

describe('plain HTTP in a tunnel', () => {
  const settings = { seed: 1, numRuns: 300 };
  const bodies = fc.constantFrom('', 'text', 'HTTP/1.1 403 Forbidden\r\n\r\n');
  const exchange = fc.record({
    method: fc.constantFrom('GET', 'HEAD', 'POST'),
    status: fc.constantFrom(200, 204, 304, 403, 429),
    body: bodies,
    isChunked: fc.boolean(),
    isContinued: fc.boolean(),
  });
  const framed = (body, isChunked) =>
    isChunked
      ? ['Transfer-Encoding: chunked\r\n\r\n', `${body && `${body.length.toString(16)}\r\n${body}\r\n`}0\r\n\r\n`]
      : [`Content-Length: ${body.length}\r\n\r\n`, body];
  const pieces = (text, size) => text.match(new RegExp(`.{1,${size}}`, 'gs')).map((piece) => Buffer.from(piece));

  test('gives each status once, and is idle only between exchanges, however the bytes are cut', () => {
    const property = fc.property(fc.array(exchange), fc.integer({ min: 1, max: 90 }), (all, size) => {
      const seen = [];
      const exchanges = new Exchanges(({ status, path }) => seen.push([status, path]));
      for (const [index, { method, status, body, isChunked, isContinued }] of all.entries()) {
        const [header, content] = framed(body, isChunked);
        const request = `${method} /${index}?secret HTTP/1.1\r\n${method === 'POST' ? header + content : '\r\n'}`;
        const hasBody = method !== 'HEAD' && status !== 204 && status !== 304;
        const interim = isContinued ? 'HTTP/1.1 100 Continue\r\n\r\n' : '';
        for (const piece of pieces(request, size)) exchanges.sent(piece);
        for (const piece of pieces(`${interim}HTTP/1.1 ${status} X\r\n${header}${hasBody ? content : ''}`, size)) {
          expect(exchanges.isIdle).toBe(false);
          exchanges.received(piece);
        }
        expect(exchanges.isIdle).toBe(true);
      }
      expect(seen).toEqual(all.map(({ status }, index) => [status, `/${index}`]));
    });
    fc.assert(property, settings);
  });

  const CHUNKED = 'Transfer-Encoding: chunked\r\n\r\n';
  const malformed = {
    'a negative length': (line) => [`Content-Length: -${line.length + 23}\r\n\r\n.`],
    'a negative chunk': () => [`${CHUNKED}0001\r\n.\r\n-06\r\n.`],
    'a length that is no number': () => ['Content-Length: many\r\n\r\n.'],
    'a blank folded line': () => [`A: b\r\n${' '.repeat(60_000)}\r\nContent-Length: 0\r\n\r\n`],
    'a chunk line without end': () => [`${CHUNKED}0;`, ...Array(9).fill('x'.repeat(10_000)), '\r\n\r\n'],
    'trailers without end': () => [`${CHUNKED}0\r\n`, ...Array(9).fill('A: b\r\n'.repeat(2000)), '\r\n'],
  };
  test.each(Object.keys(malformed))('is given up at %s, from either side', (name) => {
    const lines = { sent: 'POST / HTTP/1.1\r\n', received: 'HTTP/1.1 200 OK\r\n' };
    for (const wrong of Object.keys(lines)) {
      const exchanges = new Exchanges(() => {});
      for (const [side, line] of Object.entries(lines)) {
        const [first, ...rest] = side === wrong ? malformed[name](line) : ['Content-Length: 0\r\n\r\n'];
        for (const piece of [line + first, ...rest]) exchanges[side](Buffer.from(piece));
      }
      expect(exchanges.isIdle, wrong).toBe(false);
    }
  });

  test('is never idle again after an upgrade, or after bytes that are no HTTP', () => {
    const upgrade = Buffer.from('HTTP/1.1 101 Switching\r\nConnection: upgrade\r\nUpgrade: x\r\n\r\n');
    const noise = fc.uint8Array({ minLength: 1 }).map((bytes) => Buffer.from([0, ...bytes, 13, 10]));
    const property = fc.property(fc.oneof(fc.constant(upgrade), noise), (answer) => {
      const exchanges = new Exchanges(() => {});
      exchanges.sent(Buffer.from('GET / HTTP/1.1\r\n\r\n'));
      exchanges.received(answer);
      exchanges.received(Buffer.from('HTTP/1.1 204 X\r\n\r\n'));
      expect(exchanges.isIdle).toBe(false);
    });
    fc.assert(property, settings);
  });
});
