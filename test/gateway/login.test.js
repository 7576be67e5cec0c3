import { Agent, get as httpGet } from 'node:http';
import { once } from 'node:events';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { basicAuth, freePort, readToEnd, request, startCluster, startLab, tunnel } from '../lab/index.js';
import { crawler, inTurn, range, user } from './crawling.js';

const world = {};
const { as, get, ask, who, report, countryOf } = crawler(world);
let ownPort;

beforeAll(async () => {
  const lab = (world.lab = await startLab());
  world.crowd = await lab.addCrowd(6);
  const [french] = (await lab.addCrowd(1, { countries: ['fr'] })).proxies;
  world.french = french;
  ownPort = await freePort();
  const pool = (match, exits, more) => ({ match, exits, objective: 'alive', sameCountry: false, ...more });
  const profile = {
    upstreams: [...world.crowd.links(), french.link],
    pools: {
      default: pool({ country: ['us', 'de', 'jp'] }, 'all', { affinity: 'none', fallback: ['west-eu'] }),
      'west-eu': pool({ country: ['fr'] }, 1, { fallback: ['out'] }),
      sticky: pool({ country: ['us'] }, 2),
      out: { match: [], select: 'direct' },
    },
    users: [
      ...['bot', 'other', 'bot-country-de', 'noisy'].map((name) => user(name)),
      user('kept', { pool: 'default' }),
      user('free', { pool: 'default', choose: true }),
      user('barred', { pool: 'reject', choose: true }),
      { name: 'tv', port: ownPort, allow: ['127.0.0.1'] },
    ],
    routing: {
      rules: [
        { domain: 'french.test', to: 'west-eu' },
        { domain: 'refused.test', to: 'reject' },
        { domain: 'localhost', to: 'direct' },
      ],
    },
  };
  world.cluster = await startCluster(lab, { profile, exits: 9 });
});
afterAll(() => world.lab?.close());

/** Requests on one kept-alive connection to the proxy, each with its own login. */
async function keptAlive(logins, url) {
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  const sockets = new Set();
  const carriers = await inTurn(logins, async (login) => {
    const { host, port } = world.cluster.http;
    const headers = { 'proxy-authorization': basicAuth(as(login)) };
    const [answer] = await once(httpGet({ host, port, path: url, headers, agent }), 'response');
    sockets.add(answer.socket);
    await answer.toArray();
    return Number(answer.headers['x-carrier']);
  });
  agent.destroy();
  expect(sockets.size).toBe(1);
  return carriers;
}

describe('the login', () => {
  test.each([{ via: 'socks' }, { via: 'http' }, { via: 'http', tls: true }])('picks a country: %o', async (how) => {
    const carriers = await inTurn(range(4), () => who('bot-cc-JP', how));
    expect(carriers.map(countryOf)).toEqual(Array(4).fill('jp'));
    expect(new Set(carriers).size).toBe(2);
  });

  test('may change with each request on one connection, and without a session they go round', async () => {
    const url = world.lab.origin.url();
    const carriers = await keptAlive(['bot-country-us', 'bot-country-jp', 'other-country-de'], url);
    expect(carriers.map(countryOf)).toEqual(['us', 'jp', 'de']);
    expect(new Set(await keptAlive(Array(12).fill('bot'), url)).size).toBe(6);
  });

  test('is a user before it is a country', async () => {
    const carriers = await inTurn(range(12), () => who('bot-country-de'));
    expect(new Set(carriers.map(countryOf)).size).toBe(3);
  });

  test("counts on a user's own port", async () => {
    for (const type of ['socks', 'http']) {
      const proxy = { ...as('tv-country-de'), type, port: ownPort };
      const carriers = await inTurn(range(3), async () => (await request(proxy, world.lab.origin.url())).carrier);
      expect(carriers.map(countryOf)).toEqual(['de', 'de', 'de']);
    }
  });

  test('keeps a site on one exit of the country, in a pool that keeps sites', async () => {
    expect(new Set(await inTurn(range(5), () => who('bot-pool-sticky-country-us'))).size).toBe(1);
  });

  test.each([
    ['bot-pool-west-eu', undefined, 'west-eu'],
    ['free-pool-West-EU', undefined, 'west-eu'],
    ['kept-pool-default-country-de', undefined, 'default'],
    ['bot-pool-sticky', 'french.test', 'west-eu'],
  ])('%s to %s goes to %s, as `route` says', async (login, site, pool) => {
    expect((await who(login, { site })) === world.french.number).toBe(pool === 'west-eu');
    const { body } = await world.cluster.api('GET', `/api/route?destination=${site ?? 'a.test'}&user=${login}`);
    expect(body.to).toBe(pool);
  });

  test.each([
    ['kept-pool-west-eu', undefined, 403, /kept is kept to default/],
    ['barred-pool-default', undefined, 403, /the pool of the user barred/],
    ['free-pool-direct', undefined, 400, /"direct" cannot be asked for/],
    ['free-pool-out', undefined, 403, /pool out, which leads direct/],
    ['bot-pool-jp', undefined, 400, /"jp" does not exist/],
    ['bot-country-usa', undefined, 400, /country must be .* not "usa"/],
    ['bot-pool-sticky', 'refused.test', 403, /routing.rules\[1]/],
    ['bot-country-us', 'localhost', 403, /rules\[2], which leads direct and not to US/],
  ])('%s to %s is refused, as `route` says', async (login, site, status, why) => {
    const answer = await get(login, { site });
    expect([answer.status, answer.text]).toEqual([status, expect.stringMatching(why)]);
    const { body } = await world.cluster.api('GET', `/api/route?destination=${site ?? 'a.test'}&user=${login}`);
    expect([body.to, body.rule]).toEqual(['reject', expect.stringMatching(why)]);
  });

  test("does not trade a country for a rule's pool, nor take it from a fallback", async () => {
    for (const [login, site, why] of [
      ['bot-country-us', 'french.test', 'the pool west-eu has no live exit in US'],
      ['kept-country-fr', undefined, 'the pool default has no live exit in FR'],
    ]) {
      const { status, text } = await get(login, { site });
      expect([status, text]).toEqual([503, `exitpool: ${why}\n`]);
    }
  });

  test('tells a SOCKS user why it was refused, and a stranger nothing', async () => {
    await expect(get('bot-lifetime-soon', { via: 'socks' })).rejects.toThrow(/NotAllowed/);
    expect((await ask('bot-lifetime-soon', '/login', undefined, 'socks')).body.error.message).toMatch(/lifetime.*soon/);
    await expect(get('bot-country-br', { via: 'socks' })).rejects.toThrow(/NetworkUnreachable/);
    expect((await ask('bot-cc-br', '/login', undefined, 'socks')).body).toMatchObject({
      country: 'br',
      last_refusal: 'the pool default has no live exit in BR',
      last_refusal_at: expect.stringMatching(/^\d{4}-.*Z$/),
    });
    for (const url of [world.lab.origin.url(), 'http://exitpool.internal/login']) {
      const { status, text } = await request({ ...as('bot-country-usa'), password: 'wrong' }, url);
      expect([status, text]).toEqual([407, expect.not.stringContaining('usa')]);
    }
  });

  test('may be given the choice by a command', async () => {
    await world.cluster.cli('users', 'add', 'new', '--password', as().password, '--pool', 'default', '--choose');
    expect(await who('new-pool-west-eu')).toBe(world.french.number);
    await world.cluster.cli('users', 'set', 'new', '--no-choose');
    expect((await get('new-pool-west-eu')).status).toBe(403);
  });
});

describe('a session', () => {
  test('has an address of its own, on every protocol and site', async () => {
    const carriers = await Promise.all(range(6).map((id) => who(`other-session-${id}`)));
    expect(new Set(carriers).size).toBe(6);
    for (const how of [{ via: 'socks' }, { tls: true, site: 'another.test' }])
      expect(await Promise.all(range(6).map((id) => who(`other-sessid-${id}`, how)))).toEqual(carriers);
    const { body } = await world.cluster.api('GET', '/api/sessions?search=other');
    expect(body.sessions.find(({ session }) => session === '0')).toMatchObject({
      user: 'other',
      upstream: world.crowd.byNumber(carriers[0]).name,
    });
  });

  test('takes its address into another pool, and keeps it beside a second country', async () => {
    const first = await who('bot-session-two-country-us');
    expect(await who('bot-session-two-pool-sticky')).toBe(first);
    expect(countryOf(await who('bot-session-two-country-jp'))).toBe('jp');
    expect(await who('bot-session-two')).toBe(first);
  });

  test('stays where it is through a selection, which trades no country either', async () => {
    const own = await who('bot-session-stay-country-de');
    const [american] = world.crowd.proxies;
    await world.cluster.cli('select', american.name, '--pool', 'default');
    await expect.poll(() => inTurn(range(3), () => who('bot'))).toEqual(Array(3).fill(american.number));
    expect([await who('bot-session-stay'), countryOf(await who('bot-country-jp'))]).toEqual([own, 'jp']);
    await world.cluster.cli('select', '--auto', '--pool', 'default');
    await expect.poll(async () => new Set(await inTurn(range(12), () => who('bot'))).size).toBe(6);
  });
});

describe('feedback', () => {
  const avoidedBy = async (site) =>
    (await world.cluster.api('GET', `/api/sites?search=${site}`)).body.sites.flatMap(({ avoided }) => avoided);
  const secondsLeft = ({ until }) => (Date.parse(until) - Date.now()) / 1000;
  const carriersOf = async (login, site) => new Set(await inTurn(range(12), () => who(login, { site })));

  test.each(['http', 'socks'])(
    "by %s moves the session within its country, and only that user's traffic",
    async (via) => {
      const [login, site] = [`bot-session-${via}`, `${via}.test`];
      const [before, others] = [await who(login, { site }), await who(`other-session-${via}`, { site })];
      const told = { site: `https://www.${site}/page`, status: 403 };
      expect((await report(login, told, via)).body.moves).toMatchObject([{ site, outcome: 'moved' }]);
      expect((await report(login, told, via)).body.moves).toMatchObject([{ outcome: 'already' }]);
      const after = await who(login, { site });
      expect([after === before, countryOf(after)]).toEqual([false, countryOf(before)]);
      expect(await who(`other-session-${via}`, { site })).toBe(others);
      expect(await carriersOf('bot', site)).toSatisfy((all) => all.size === 5 && !all.has(before));
      expect(await carriersOf('other', site)).toContain(before);
      expect(await carriersOf('bot', 'unrelated.test')).toContain(before);
    },
  );

  test('by CONNECT ends the tunnel that would keep the old address, and no other', async () => {
    const proxy = as('bot-session-tunnel');
    const open = async (host) => {
      const socket = await tunnel(proxy, { ...world.lab.origin.echo, host });
      await once(socket.resume(), 'data', void socket.write('ping'));
      return socket;
    };
    const [refused, unrelated] = [await open('tunnel.test'), await open('unrelated.test')];
    const desk = await tunnel(proxy, { host: 'exitpool.internal', port: 80 });
    const body = '{"site":"tunnel.test"}';
    desk.write(`POST /feedback HTTP/1.1\r\nConnection: close\r\nContent-Length: ${body.length}\r\n\r\n${body}`);
    expect(String(await readToEnd(desk))).toMatch(/^HTTP\/1.1 200 .*"moved"/s);
    await readToEnd(refused);
    unrelated.write('still here');
    expect(String(await once(unrelated, 'data'))).toBe('still here');
    unrelated.destroy();
  });

  test('rests an address for the Retry-After that was seen or passed, up to an hour', async () => {
    world.lab.origin.routes.set('/busy', (request, response) =>
      response.writeHead(429, { 'Retry-After': request.url.split('?')[1] }).end(),
    );
    for (const [site, seen, passed, seconds] of [
      ['seen.test', '120', undefined, 120],
      ['passed.test', '120', 1800, 1800],
      ['long.test', '86400', undefined, 3600],
      ['unread.test', 'soon', undefined, 600],
    ]) {
      await get('bot-session-busy', { site, path: `/busy?${seen}` });
      await report('bot-session-busy', { site, status: 429, retry_after: passed });
      expect((await avoidedBy(site)).map(secondsLeft), site).toEqual([expect.closeTo(seconds - 10, -1.5)]);
    }
    const rested = await who('bot-session-busy', { site: 'short.test' });
    await report('bot-session-busy', { site: 'short.test', retry_after: '2' });
    await expect.poll(() => carriersOf('bot', 'short.test'), { timeout: 20_000 }).toContain(rested);
  });

  test('without a session rests the exits that were seen refusing, however many were under way', async () => {
    const site = 'half.test';
    const refusers = world.crowd.proxies.slice(0, 3).map(({ number }) => number);
    world.lab.origin.shutOut(site, refusers, 403);
    for (const round of range(2)) {
      const answers = await Promise.all(range(round ? 3 : 6).map(() => get('bot', { site })));
      for (const { status } of answers) if (status === 403) await report('bot', { site, status });
    }
    expect([...(await carriersOf('bot', site))].filter((number) => refusers.includes(number))).toEqual([]);
    const { body } = await world.cluster.api('GET', `/api/success?by=exit&site=${site}`);
    expect(body.rates.map(({ rate }) => rate)).toEqual([0, 0, 0, 1, 1, 1]);
    const [worst] = body.rates;
    expect((await world.cluster.api('GET', `/api/success?by=site&exit=${worst.exit}&search=half`)).body).toEqual({
      rates: [{ pool: 'default', site, answered: 0, refused: worst.refused, failed: 0, rate: 0 }],
      total: 1,
    });
  });

  test('without a session means the last exit inside TLS, and says when that is not known', async () => {
    const last = await who('bot', { site: 'tls.test', tls: true });
    const { name } = world.crowd.byNumber(last);
    const { body } = await report('bot', { site: 'tls.test' });
    expect(await avoidedBy('tls.test')).toMatchObject([{ upstream: name }]);
    // A server's name may hold its address and the vendor's login, which are not for a proxy user.
    expect(JSON.stringify(body)).not.toContain(name);
    expect((await world.cluster.nodes()).find(({ id }) => id === body.moves[0].from).name).toBe(name);
    expect((await world.cluster.api('GET', '/api/success?by=site&search=tls.test')).body.rates).toMatchObject([
      { answered: 0, refused: 1 },
    ]);
    await Promise.all(range(6).map(() => who('bot', { site: 'many.test', path: '/who?delay=300' })));
    expect((await report('bot', { site: 'many.test' })).body.moves[0].outcome).toBe('unclear');
  });

  test('moves a site for one user, and leaves it on its exit for the others', async () => {
    const at = (name) => who(`${name}-pool-sticky`, { site: 'shared.test' });
    const home = await at('bot');
    await report('bot', { site: 'shared.test' });
    const moved = await at('bot');
    expect([moved === home, await at('bot'), await at('other')]).toEqual([false, moved, home]);
    expect((await report('bot-country-us', { site: 'shared.test' })).body.moves[0].outcome).toBe('nowhere');
  });

  test.each([
    ['bot-session-m1-country-us', 'bot-session-m1-country-de', false],
    ['bot-session-m2-country-us', 'bot-session-m2-country-de', true],
    ['bot-country-us', 'bot-cc-de', false],
    ['bot-country-jp', 'bot-cc-de', true],
    ['bot-session-m3-pool-sticky', 'bot-session-m3-pool-west-eu', true],
    ['bot-pool-sticky', 'bot-pool-west-eu', false],
    ['bot', 'bot-pool-west-eu', true],
  ])('of %s is about its own address, though %s came later (TLS: %s)', async (login, later, tls) => {
    const site = `${login}.test`;
    const [refused, accepted] = await inTurn([login, later], (each) => who(each, { site, tls }));
    expect((await report(login, { site, status: 429 })).body.moves).toMatchObject([{ outcome: 'moved' }]);
    expect(await avoidedBy(site)).toMatchObject([{ upstream: world.crowd.byNumber(refused).name }]);
    expect(await who(login, { site, tls })).not.toBe(refused);
    if (later.includes('session')) expect(await who(later, { site, tls })).toBe(accepted);
  });

  test('moves nothing in a country that the login does not name, nor one address twice', async () => {
    const site = 'elsewhere.test';
    await inTurn(['bot-cc-de', 'bot-session-far-cc-de', 'bot-session-far'], (login) => who(login, { site }));
    for (const login of ['bot-cc-us', 'bot-session-far-cc-us', 'bot-session-far-pool-sticky'])
      expect((await report(login, { site })).status, login).toBe(404);
    await report('bot-session-far-cc-de', { site });
    await who('bot-session-far-cc-de', { site });
    expect((await report('bot-session-far', { site })).body.moves).toMatchObject([{ outcome: 'already' }]);
  });

  test("leaves the pool's count of another user's refusals", async () => {
    const site = 'counted.test';
    const at = (name) => get(`${name}-pool-sticky`, { site });
    world.lab.origin.shutOut(site, [(await at('other')).carrier], 403);
    await inTurn(['other', 'other', 'bot'], at);
    await report('bot-pool-sticky', { site, status: 403 });
    expect((await inTurn(['other', 'other'], at)).map(({ status }) => status)).toEqual([403, 200]);
  });

  test('on the admin port names the session, and its user where two have it', async () => {
    const site = 'admin.test';
    const [bots, others] = await inTurn(['bot', 'other'], (name) => who(`${name}-session-same`, { site }));
    const send = (body) => world.cluster.api('POST', '/api/sites/feedback', { site, ...body });
    expect((await send({ session: 'same' })).body.error.message).toMatch(/each have a session/);
    expect((await send({ session: 'none' })).status).toBe(404);
    expect((await send({ session: 'same', user: 'bot', retry_after: 60 })).body.message).toMatch(/same leaves/);
    expect([(await who('bot-session-same')) === bots, await who('other-session-same')]).toEqual([false, others]);
    expect(await avoidedBy(site)).toMatchObject([{ user: 'bot' }]);
    await world.cluster.api('DELETE', `/api/sites/${site}`);
    expect(await avoidedBy(site)).toEqual([]);
  });

  test.each([
    ['{', 400, /JSON object/],
    [{ site: 'a.test', session: 'theirs' }, 400, /"session" is not one of the keys/],
    [{ site: ['a.test'] }, 400, /site must be/],
    [{ site: 'a.test', status: 'bad' }, 400, /status must be/],
    [{ site: 'x'.repeat(20_000) }, 400, /over 16384 bytes/],
    [{ site: 'never.test' }, 404, /no pool has lately carried/],
  ])('that cannot be used is told so (%#)', async (body, status, why) =>
    expect(await report('other', body)).toMatchObject({
      status,
      body: { error: { message: expect.stringMatching(why) } },
    }),
  );

  test('is limited for each user, and never reaches an upstream', async () => {
    const answers = await inTurn(range(4), () => Promise.all(range(30).map(() => report('noisy', { site: 'a.test' }))));
    expect(answers.flat().find(({ status }) => status === 429).headers['retry-after']).toBe('1');
    await who('bot-session-quiet');
    expect((await report('bot-session-quiet', { site: 'a.test' })).status).toBe(200);
    expect((await world.cluster.api('GET', '/api/success?by=site&search=exitpool')).body.total).toBe(0);
  });
});

test('a site counts a failed request once, and each exit its own attempts', async () => {
  const site = 'closed.test';
  const url = `https://${site}:${await freePort()}/`;
  await Promise.all(range(2).map(() => expect(request(as('other'), url, { timeoutMs: 40_000 })).rejects.toThrow()));
  const ratesOf = async (query) => (await world.cluster.api('GET', `/api/success?${query}`)).body.rates;
  await expect.poll(() => ratesOf(`by=site&search=${site}`)).toMatchObject([{ answered: 0, failed: 2 }]);
  expect((await ratesOf(`by=exit&site=${site}`)).reduce((sum, { failed }) => sum + failed, 0)).toBeGreaterThan(2);
  expect((await ask('other', '/login')).body.last_refusal).toMatch(/closed.test gave no answer/);
});
