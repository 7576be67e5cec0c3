/** Timed rules and daily quotas on a running cluster, whose clock the test sets. */
import { once } from 'node:events';
import { readFile, writeFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { SocksClient } from 'socks';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { writeAtomic } from '../../src/lib/files.ts';
import {
  basicAuth,
  carrier,
  freePort,
  LAB_HOST,
  request,
  serve,
  slowDownload,
  startCluster,
  startLab,
  startPhone,
  tunnel,
} from '../lab/index.js';
import { bindUdp, ignore } from '../lab/sockets.js';
import { ask } from '../supervisor/supervision.js';

const RULES = '/api/load-balancer/rules';
const posts = [];
let lab, cluster, clockFile;

beforeAll(async () => {
  lab = await startLab({ upstreams: 1 });
  const hook = createServer(async (post, response) => {
    posts.push(JSON.parse(Buffer.concat(await post.toArray())));
    response.end();
  });
  const { port } = lab.own(await serve(hook, { host: '127.0.0.1' }));
  clockFile = join(lab.folder, 'clock');
  await writeFile(clockFile, String(Date.parse('2030-03-30T12:00+01:00') - Date.now()));
  const profile = {
    listen: { share: await freePort() },
    share: { host: '127.0.0.1' },
    install: { auto: false },
    accessLog: true,
    alerts: { webhook: `http://127.0.0.1:${port}/` },
    pools: { default: { exits: 1 } },
    users: ['kid', 'teen', 'mum'].map((name) => ({ name, password: 'secret' })),
    routing: {
      timezone: 'Europe/Berlin',
      rules: [
        { domain: 'school.test', to: 'default' },
        // On that Sunday, the clocks go from 02:00 to 03:00.
        { user: 'kid', days: 'sun', time: '02:30-07:00', to: 'reject' },
        { user: 'teen', days: 'sun', time: '02:30-07:00', domain: 'video.test', to: 'reject' },
        { domain: 'ads.test', to: 'reject' },
      ],
    },
  };
  const env = {
    NODE_OPTIONS: `--import=${new URL('../lab/set-clock.js', import.meta.url)}`,
    EXITPOOL_LAB_CLOCK: clockFile,
  };
  cluster = await startCluster(lab, { profile, env });
});
afterAll(() => lab.close());

const as = (user, via = 'socks') => ({ ...cluster[via], user, password: 'secret' });
const api = (...args) => ask(cluster, ...args);
const reach = (user, name) => carrier(as(user), lab.origin.url('/who', name));
const reasonFor = async (user) => (await request(as(user, 'http'), lab.origin.url())).headers['x-exitpool-reason'];

/** Kills the supervisor and sets the gateway's clock. The next supervisor has that time too. */
async function aloneAt(moment) {
  await cluster.kill('supervisor');
  await writeAtomic(clockFile, String(Date.parse(moment) - Date.now()));
  await cluster.kill('gateway', 'SIGUSR2');
}

/** An open connection to the echo port that has been answered. */
async function talk(proxy, host, words = 'hello') {
  const socket = await tunnel(proxy, { host, port: lab.origin.echo.port });
  onTestFinished(() => socket.destroy());
  let hasEnded = false;
  socket.on('error', ignore).on('end', () => (hasEnded = true));
  const echoes = async () => {
    socket.write(words);
    return (await once(socket.resume(), 'data')).length > 0;
  };
  await echoes();
  return { echoes, hasEnded: () => hasEnded || socket.destroyed };
}

/** One association, and whether its next datagram is answered. */
async function datagrams({ host, port, user, password }) {
  const proxy = { host, port, type: 5, userId: user, password };
  const client = new SocksClient({ proxy, command: 'associate', destination: { host: '0.0.0.0', port: 0 } });
  client.connect();
  const [{ socket: control, remoteHost: relay }] = await once(client, 'established');
  const socket = await bindUdp({ host });
  onTestFinished(() => (socket.close(), control.destroy()));
  return (waitMs) => {
    socket.send(
      SocksClient.createUDPFrame({ remoteHost: lab.origin.udp, data: Buffer.from('who') }),
      relay.port,
      relay.host,
    );
    return once(socket, 'message', { signal: AbortSignal.timeout(waitMs) }).then(Boolean, () => false);
  };
}

const ended = (...talks) => cluster.until(() => talks.every(({ hasEnded }) => hasEnded()));
const naming = (host) => `GET / HTTP/1.1\r\nHost: ${host}\r\n\r\n`;

test('a bedtime in the skipped hour ends what it matches and nothing else, with the supervisor down', async () => {
  const phone = await startPhone(lab, (await api('GET', '/api/users/kid/link')).link);
  onTestFinished(phone.close);
  await cluster.until(() => carrier(phone, lab.origin.url()));
  const doomed = await Promise.all([
    talk(as('kid'), 'game.test'),
    talk(as('kid', 'http'), 'game.test'),
    talk(as('kid'), LAB_HOST),
    talk(phone, 'game.test'),
    talk(as('teen'), LAB_HOST, naming('video.test')),
  ]);
  const spared = await Promise.all([
    talk(as('kid'), 'school.test'),
    talk(as('mum'), 'game.test'),
    talk(as('teen'), LAB_HOST, naming('news.test')),
  ]);
  const film = await slowDownload(lab, as('kid', 'http'));
  lab.origin.routes.set('/never', ignore);
  const unanswered = request(as('kid', 'http'), lab.origin.url('/never', LAB_HOST), { timeoutMs: 60_000 });
  const keptAlive = await tunnel(undefined, cluster.http);
  onTestFinished(() => keptAlive.destroy());
  const askAgain = async () => {
    const login = `Proxy-Authorization: ${basicAuth(as('kid'))}`;
    keptAlive.write(`GET ${lab.origin.url('/generate_204')} HTTP/1.1\r\n${login}\r\n\r\n`);
    return String(await once(keptAlive.resume(), 'data')).split(' ')[1];
  };
  const isAnswered = await datagrams(as('kid'));
  expect([await askAgain(), await isAnswered(10_000)]).toEqual(['204', true]);
  await cluster.until(() => lab.origin.hits('/never') > 0);

  await aloneAt('2030-03-31T01:59:59+01:00');
  await ended(...doomed);
  expect(await film.finish()).toMatch(/^cut/);
  expect(await unanswered).toMatchObject({
    status: 403,
    text: expect.stringContaining('the rule is routing.rules[1]'),
  });
  expect([await askAgain(), await isAnswered(500)]).toEqual(['403', false]);
  for (const { echoes } of spared) expect(await echoes()).toBe(true);
  const log = () => readFile(join(cluster.stateDir, 'access/access.log'), 'utf8');
  await cluster.until(async () =>
    /rejected .* email: teen name: video\.test rule: "routing\.rules\[2\]"/.test(await log()),
  );
  await cluster.start();
});

test('one more hour routes as by day, and ends by itself with the supervisor down', async () => {
  const lift = { name: 'more', condition: { user: 'kid' }, action: { lift: true }, expires: '1h' };
  const { id, expires_at: end } = await api('POST', RULES, lift);
  expect(await api('GET', '/api/users/KID/rules')).toMatchObject({
    timezone: 'Europe/Berlin',
    timezone_is_default: false,
    rules: [
      { id, source: 'api', lifts: true, to: null, expires_at: end },
      { id: null, source: 'profile', to: 'reject', time: ['02:30-07:00'], days: ['sun'], in_force: true },
    ],
  });
  expect(await Promise.all(['game.test', LAB_HOST, 'ads.test'].map((host) => reach('kid', host)))).toEqual([
    1,
    'direct',
    undefined,
  ]);
  const asked = async (at) => (await api('GET', `/api/route?destination=game.test&user=kid&at=${at}`)).to;
  expect(await Promise.all(['', 'sun+06:00', 'mon+06:00'].map(asked))).toEqual(['default', 'reject', 'default']);
  expect((await cluster.cli('route', 'game.test', '--user', 'kid', '--at', 'Sunday 06:00')).stdout).toContain(
    '-> reject',
  );

  const game = await talk(as('kid'), 'game.test');
  await aloneAt(end);
  await ended(game);
  await cluster.start();
  expect(await api('GET', RULES)).toEqual({ rules: [] });
  await cluster.until(async () => !(await readFile(join(cluster.dir, 'rules.json'), 'utf8')).includes(id));
});

test('a rule that is added while in force ends connections only if it is timed', async () => {
  const [timed, untimed] = await Promise.all(['a.test', 'b.test'].map((host) => talk(as('mum'), host)));
  await api('POST', RULES, { name: 'always', condition: { domain: ['a.test', 'b.test'] }, action: 'reject' });
  await api('POST', RULES, { name: 'sundays', condition: { domain: 'a.test', days: 'Sat-Sun' }, action: 'reject' });
  await ended(timed);
  expect(await untimed.echoes()).toBe(true);
});

test('a connection ends when the rule that lets it past a plain reject is over', async () => {
  const condition = { domain: 'ads.test' };
  const { id } = await api('POST', RULES, { name: 'for now', condition, action: 'default', expires: '1h' });
  const film = await talk(as('mum'), 'ads.test');
  await api('DELETE', `${RULES}/${id}`);
  await ended(film);
  expect(await reach('mum', 'ads.test')).toBeUndefined();
});

test("a daily quota counts the morning, alerts once, and starts again at the zone's midnight with the supervisor down", async () => {
  const fetchBytes = (size) =>
    request(as('mum'), lab.origin.url(`/bytes/${size}`)).then(({ body }) => body.length, ignore);
  const viewOf = async () => (await api('GET', '/api/users')).find(({ name }) => name === 'mum');
  const alerts = () => posts.filter(({ status, kind }) => status === 'firing' && kind.startsWith('quota'));
  await fetchBytes(4_200_000);
  expect(await api('PATCH', '/api/users/mum', { quota: '5MB/day' })).toMatchObject({
    status: 'active',
    quota_period: 'daily',
    quota_resets_at: '2030-03-31T22:00:00.000Z',
  });
  await cluster.until(() => alerts().length === 1);
  await fetchBytes(3e6);
  await cluster.until(() => alerts().length === 2);
  const renewal = 'for the day, which starts again on 2030-04-01 00:00 Europe/Berlin';
  expect(await reasonFor('mum')).toBe(`the user mum has used up their quota ${renewal}`);
  expect((await cluster.cli('users', 'list')).stdout).toMatch(/5 MB\/day.*mum: the quota starts again in \d+ h/s);
  await cluster.stop();
  await cluster.start();
  expect((await viewOf()).status).toBe('over_quota');

  await aloneAt('2030-04-01T00:00+02:00');
  await cluster.until(() => reach('mum'));
  expect([await fetchBytes(4e6), await fetchBytes(4e6)]).toEqual([4e6, undefined]);
  await writeAtomic(clockFile, String(Date.parse('2030-04-02T00:00+02:00') - Date.now()));
  await cluster.kill('gateway', 'SIGUSR2');
  await cluster.until(() => reach('mum'));
  await fetchBytes(1e6);
  await cluster.start();
  expect(Math.round((await viewOf()).used_bytes / 1e5)).toBe(10);
  expect(alerts().map(({ message }) => message)).toEqual([
    `the user mum has used 80% of their quota of 5 MB ${renewal}`,
    `the user mum has used up their quota of 5 MB ${renewal}`,
  ]);
  expect(await api('PATCH', '/api/users/mum', { reset_usage: true })).toMatchObject({ used_bytes: 0 });
});
