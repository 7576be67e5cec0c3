import { Agent, get } from 'node:http';
import { expect, test } from 'vitest';
import { basicAuth, carrier, newConnections, request, slowDownload, until } from '../../lab/index.js';
import { associate, socks5, talk } from '../socks-and-http.js';
import { openProfile, useCluster } from './rig.js';

const world = useCluster(openProfile);
const { api, addUser, echo, expectCounted, replace } = world;
const listed = async () => (await world.gateway.call('list', {})).connections;

test('hand-overs fail no connection, cut no download, and count each byte once', async () => {
  const [ann, bob] = [await addUser('ann'), await addUser('bob')];
  const download = await slowDownload(world.lab, bob);
  const streams = [bob, { ...bob, ...world.cluster.http }].map((proxy) => newConnections(world.lab, proxy));
  const echoes = [];
  for (let round = 0; round < 4; round++) {
    echoes.push(await echo(ann));
    await Promise.all([replace(), ...echoes.map((each) => each.bounce(300_000))]);
  }
  expect(await world.retired()).toHaveLength(4);
  for (const stream of streams) {
    await stream.next(3);
    expect(await stream.stop()).toEqual([]);
  }
  expect(await download.finish()).toBe('whole');
  for (const each of echoes) await each.bounce(50_000).then(() => each.socket.resetAndDestroy());
  await until(async () => (await world.retired()).length === 0);
  await expectCounted(
    'ann',
    echoes.reduce((sum, { moved }) => sum + moved, 0),
  );
});

test('sites, avoidances and sessions keep their exits', async () => {
  const cat = await addUser('cat');
  const reach = (proxy, host) => carrier(proxy, world.lab.origin.url('/who', host));
  for (const host of ['a.test', 'b.test', 'c.test', 'd.test']) await reach(cat, host);
  const session = { ...cat, user: 'cat-session-one' };
  await reach(session, 'e.test');
  await world.gateway.call('moveSite', { host: 'a.test' });
  await world.gateway.call('takeFeedback', { host: 'e.test', user: 'cat', session: 'one', status: 429 });
  await reach(session, 'e.test');
  const known = async () => ({
    sites: (await world.gateway.call('listSites', { limit: 10_000 })).sites.sort((a, b) =>
      a.site.localeCompare(b.site),
    ),
    sessions: (await world.gateway.call('listSessions', { search: '', limit: 10 })).sessions.map(({ exit }) => exit),
  });
  const before = await known();
  expect(before.sites.flatMap(({ site, avoided }) => (avoided[0] ? site : []))).toEqual(['a.test', 'e.test']);
  expect(before.sessions).toEqual([expect.any(String)]);
  // So that it cannot be the supervisor that brings them back.
  await world.freezeSupervisor();
  await replace();
  expect(await known()).toEqual(before);
});

test('a half-done handshake and a kept-alive connection are served, and HAProxy’s picks reach them', async () => {
  const dan = await addUser('dan');
  const handshake = socks5(dan, { ...world.lab.origin.echo, host: 'late.test' });
  const late = await talk(world, dan, handshake.slice(0, 3));
  await until(() => late.text === '\x05\x02');
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  world.toClose.push(() => agent.destroy());
  const options = { ...world.cluster.http, agent, headers: { 'proxy-authorization': basicAuth(dan) } };
  const fetch = () =>
    new Promise((resolve, reject) => {
      const outgoing = get({ ...options, path: world.lab.origin.url() }, (answer) =>
        answer.resume().on('end', () => resolve([answer.statusCode, outgoing.reusedSocket, answer.headers.connection])),
      ).on('error', reject);
    });
  await fetch();
  await replace();
  await replace();
  expect(await fetch()).toEqual([200, true, 'close']);
  expect(await fetch()).toEqual([200, false, 'keep-alive']);
  late.send(handshake.slice(3), 'hello');
  await late.until(/hello$/);
  const exitOfLate = async () => (await listed()).find(({ host }) => host === 'late.test')?.exit;
  await expect.poll(exitOfLate, { timeout: 10_000 }).toEqual(expect.any(String));
  const placed = async () => (await world.gateway.call('listSites', { search: 'late.test', limit: 1 })).sites[0]?.exit;
  await expect.poll(placed, { timeout: 10_000 }).toEqual(expect.any(String));
});

test('associations on the shared UDP port go on, each as its own user', async () => {
  const names = ['eve', 'fay', 'gus'];
  const logins = [];
  for (const name of names) logins.push(await addUser(name));
  const clients = [];
  const askAll = async () => {
    for (const [index, client] of clients.entries())
      expect((await client.ask(world.lab.origin.udp, names[index])).text).toBe(names[index]);
  };
  clients.push(await associate(world, logins[0]));
  await askAll();
  // This one sends its first datagram to a gateway that it has not talked to.
  clients.push(await associate(world, logins[1]));
  await replace();
  await askAll();
  clients.push(await associate(world, logins[2]));
  await askAll();
  await replace();
  await askAll();
  const senders = async () => (await listed()).flatMap(({ network, user }) => (network === 'udp' ? user : [])).sort();
  await expect.poll(senders, { timeout: 10_000 }).toEqual(names);
});

test('old connections are listed, and end on request, with a new password, and with their user', async () => {
  const echoes = {};
  for (const name of ['hal', 'ida', 'jon', 'kim']) echoes[name] = await echo(await addUser(name), `${name}.test`);
  await replace();
  const { id } = await until(async () => (await listed()).find(({ host }) => host === 'hal.test'));
  await api('DELETE', `/api/connections/${id}`);
  await api('PATCH', '/api/users/ida', { password: 'another' });
  await api('PATCH', '/api/users/jon', { enabled: false });
  await until(() => ['hal', 'ida', 'jon'].every((name) => echoes[name].isCut()));
  await echoes.kim.bounce();
});

test('one quota and one limit on connections hold for all gateways, without the supervisor', async () => {
  const lou = await addUser('lou', { quota: '3MB', connections: 3 });
  await world.freezeSupervisor();
  const echoes = [await echo(lou)];
  for (let round = 0; round < 2; round++) echoes.push(await replace().then(() => echo(lou)));
  const open = async () => new Map((await world.gateway.call('count', {})).open).get('lou');
  await expect.poll(open, { timeout: 10_000 }).toBe(3);
  await expect(echo(lou)).rejects.toThrow(/rejected/);
  // None of them comes near the quota alone.
  for (const each of echoes) await each.bounce(450_000);
  await echoes[0].bounce(200_000).catch(() => {});
  await until(() => echoes.every(({ isCut }) => isCut()));
  await expect(request(lou, world.lab.origin.url())).rejects.toThrow(/rejected/);
});

test.each([
  ['crash start', /exited with status 1, and said: .*a fault of the lab/s],
  ['crash serve', /exited with status 1/],
])('a successor that fails (%s) leaves the old gateway as it was', async (fault, cause) => {
  const name = fault.replace(' ', '');
  const user = await addUser(name);
  const echoes = [await echo(user)];
  await replace();
  echoes.push(await echo(user));
  const before = await world.gateways();
  const stream = newConnections(world.lab, { ...user, user: 'first' });
  await expect(world.withFault(fault, replace)).rejects.toThrow(cause);
  await stream.next(3);
  expect(await stream.stop()).toEqual([]);
  expect(await world.gateways()).toEqual(before);
  for (const each of echoes) await each.bounce();
  await expectCounted(name, 8000);
});

test('a program that is missing is named, and a call without an order starts nothing', async () => {
  const before = await world.gateways();
  await expect(replace({ program: '/nonexistent/node' })).rejects.toThrow(/serves on: it could not be run .*ENOENT/);
  await expect(world.gateway.handOver('guessed')).rejects.toThrow(/no order/);
  expect(await world.gateways()).toEqual(before);
});
