import { describe, expect, test } from 'vitest';
import { basicAuth, carrier, freePort, ORIGIN_NAME, request } from '../lab/index.js';
import { associate, DIRECT_RULE, socks5, talk, useCluster } from './socks-and-http.js';

/** No resolver is asked for a name with a label that DNS cannot hold. */
const NO_SUCH_NAME = `${'x'.repeat(64)}.test`;
const passwordOf = (name) => `${name}'s: "pässword"`;
const user = (name, fields) => ({ name, password: passwordOf(name), ...fields });

let ownPort;
const world = useCluster(async () => ({
  users: [
    user('ann'),
    user('old', { expires: '2020-01-01' }),
    user('off', { enabled: false }),
    user('spent', { quota: '100KB' }),
    user('away', { allow: ['127.0.0.9'] }),
    { name: 'tv', port: (ownPort = await freePort()), allow: ['127.0.0.1'], level: 'hasty' },
  ],
  levels: { hasty: { handshake: '1s' } },
  health: { interval: '1s' },
  routing: { rules: [{ domain: 'refused.test', to: 'reject' }, { domain: NO_SUCH_NAME, to: 'direct' }, DIRECT_RULE] },
}));

const as = (name, via = 'socks') => ({ ...world.cluster[via], user: name, password: name && passwordOf(name) });
const web = (host = ORIGIN_NAME) => ({ host, port: world.lab.origin.ports.http });
const connect = (login, { host, port }) =>
  `CONNECT ${host}:${port} HTTP/1.1\r\n${login.user ? `Proxy-Authorization: ${basicAuth(login)}\r\n` : ''}\r\n`;
const requestCode = ({ text }) => text.charCodeAt(5);

/** Asks by plain HTTP, by CONNECT and by SOCKS5. */
async function expectRefusal(name, target, status, why, code) {
  const [plain, ...others] = await Promise.all([
    request(as(name, 'http'), `http://${target.host}:${target.port}/who`),
    talk(world, as(name, 'http'), connect(as(name), target)),
    talk(world, as(name), socks5(as(name), target)),
  ]);
  for (const client of others) expect(await client.ended()).toBe('closed');
  expect([plain.status, others[0].text.slice(9, 12), requestCode(others[1])]).toEqual([status, String(status), code]);
  for (const text of [plain.text, plain.headers['x-exitpool-reason'], others[0].text]) expect(text).toMatch(why);
}

test.each([
  ['a rule', 'ann', () => web('Refused.test.'), 403, /routing\.rules\[0]/, 2],
  ['an expiry', 'old', web, 403, /old expired on 2020-01-02/, 2],
  ['a disabled user', 'off', web, 403, /off is disabled/, 2],
  ["a user's allow list", 'away', web, 403, /127.0.0.1 is not among/, 2],
  ['the admin port', 'ann', () => ({ host: 'localhost', port: world.cluster.ports.admin }), 403, /own ports/, 2],
  ['a name that does not resolve', 'ann', () => web(NO_SUCH_NAME), 502, /does not resolve/, 4],
])('%s is named in the refusal', (_, name, target, ...refusal) => expectRefusal(name, target(), ...refusal));

test('a closed port is named in the refusal, and through a pool where that is known in time', async () => {
  const port = await freePort();
  await expectRefusal('ann', { host: 'localhost', port }, 502, /refused the connection/, 5);
  const { status, text } = await request(as('ann', 'http'), `http://${ORIGIN_NAME}:${port}/`);
  expect([status, text]).toEqual([502, expect.stringContaining('no answer through the pool default')]);
});

test('a quota cuts a download short, and is named from then on', async () => {
  await expect(request(as('spent', 'http'), world.lab.origin.url('/bytes/5000000?rate=500000'))).rejects.toThrow();
  await expectRefusal('spent', web(), 403, /spent has used up their quota/, 2);
});

test('only a wrong or missing login gets a 407, which tells nothing of the user', async () => {
  for (const login of [{}, as('nobody'), { ...as('old'), password: 'wrong' }, { user: 'tv', password: '' }]) {
    const { status, headers } = await request({ ...login, ...world.cluster.http }, world.lab.origin.url());
    expect([status, headers['proxy-authenticate']]).toEqual([407, expect.stringMatching(/^Basic /)]);
    await (await talk(world, world.cluster.http, connect(login, web()))).until(/^HTTP\/1.1 407 /);
    const client = await talk(world, world.cluster.socks, socks5(login, web()));
    expect([await client.ended(), client.text]).toEqual(['closed', login.user ? '\x05\x02\x01\x01' : '\x05\xff']);
  }
});

test('SOCKS4 is refused with users, and BIND always', async () => {
  const { port } = web();
  const old = await talk(world, as('ann'), [4, 1, port >> 8, port & 255, 127, 0, 0, 1], 'ann\0');
  const bind = await talk(world, as('ann'), socks5(as('ann'), web(), 2));
  await Promise.all([old.ended(), bind.ended()]);
  expect([old.text.charCodeAt(1), requestCode(bind)]).toEqual([91, 7]);
});

test('a handshake has a limit of time, however it drips, and an open connection outlasts it', async () => {
  const own = { host: '127.0.0.1', port: ownPort };
  const { echo } = world.lab.origin;
  const open = [await talk(world, own, socks5({}, echo)), await talk(world, own, connect({}, echo))];
  const keptAlive = await talk(world, own, `GET ${world.lab.origin.url('/status/201')} HTTP/1.1\r\n\r\n`);
  const startedAt = performance.now();
  const openings = ['', [5, 255], [5, 1, 2, 1, 255], [5, 1, 0, 5, 1, 0, 3, 255], [4, 1], 'GET http://a.test/'];
  const slow = await Promise.all(openings.map((opening) => talk(world, own, opening)));
  const drip = setInterval(() => slow.slice(1).forEach((client) => client.send('x')), 100);
  await Promise.all(slow.map((client) => client.ended())).finally(() => clearInterval(drip));
  expect(performance.now() - startedAt).toSatisfy((ms) => ms > 900 && ms < 5000);
  keptAlive.send(`GET ${world.lab.origin.url('/status/202')} HTTP/1.1\r\n\r\n`);
  await keptAlive.until(/ 201 .* 202 /s);
  for (const client of open) {
    client.send('still here');
    await client.until(/still here$/);
  }
});

describe('a change of a user', () => {
  /** Connections of every kind, each with a way to see that it still works. */
  async function connectionsOf(name) {
    const { echo, udp, url } = world.lab.origin;
    const get = `GET ${url('/status/201', '127.0.0.1')} HTTP/1.1\r\nProxy-Authorization: ${basicAuth(as(name))}\r\n\r\n`;
    const association = await associate(world, as(name));
    const streams = [[await talk(world, as(name, 'http')), get, / 201 .*\r\n\r\n$/s]];
    for (const host of ['127.0.0.1', ORIGIN_NAME])
      for (const opening of [socks5, connect])
        streams.push([await talk(world, as(name), opening(as(name), { ...echo, host })), 'ping', /ping$/]);
    async function work() {
      for (const [client, question, answer] of streams) {
        client.text = '';
        client.send(question);
        await client.until(answer);
      }
      for (const host of ['127.0.0.1', ORIGIN_NAME]) await association.ask({ ...udp, host }, 'ping');
    }
    await work();
    return { work, clients: [association.control, ...streams.map(([client]) => client)] };
  }

  test.each([
    ['disabled', ['PATCH', '', { enabled: false }]],
    ['removed', ['DELETE', '']],
    ['rekeyed', ['PATCH', '', { password: 'another' }]],
    ['revoked', ['POST', '/revoke']],
  ])("ends all connections of one who is %s, and nobody else's", async (name, [method, path, body]) => {
    await world.cluster.api('POST', '/api/users', user(name));
    const [own, anns] = [await connectionsOf(name), await connectionsOf('ann')];
    expect((await world.cluster.api(method, `/api/users/${name}${path}`, body)).status).toBeLessThan(300);
    await Promise.all(own.clients.map((client) => client.ended()));
    expect((await world.flows()).filter(({ user }) => user !== 'ann')).toEqual([]);
    await anns.work();
  });
});

test('a pool refuses when its servers have died, but not when only the health URL has', async () => {
  const { lab, cluster } = world;
  const isOut = async () => (await world.readPlan()).pools[0].exits.every(({ state }) => state === 'out');
  lab.origin.healthStatus = 500;
  await lab.upstreams[0].kill();
  await cluster.until(isOut);
  // While the exit is being tried again, a SOCKS client may be told to go ahead.
  const refused = () => expectRefusal('ann', web(), 503, /the pool default has no server that answers/, 3);
  await cluster.until(() => refused().then(() => true), { timeoutMs: 90_000 });

  await lab.upstreams[0].restart();
  for (const url of [lab.origin.url(), lab.origin.tlsUrl()])
    for (const via of ['socks', 'http']) expect(await carrier(as('ann', via), url)).toBe(1);
  await cluster.until(async () => (await cluster.nodes())[0].status === 'running');
});
