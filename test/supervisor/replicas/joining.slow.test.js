import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { builtRelease, install, whyNoRelease } from '../../cluster/upgrade-release.js';
import { prepareCluster, prepareReplicas, request, startCluster, startLab } from '../../lab/index.js';
import {
  addRule,
  addUser,
  allGive,
  ask,
  bannedNames,
  passes,
  ruleNames,
  startServer,
  statusOf,
  tokenOf,
  userNames,
  userOf,
} from './helpers.js';

let lab;
beforeEach(async () => (lab = await startLab({ upstreams: 2 })));
afterEach(() => lab.close());

const usedBy = async (replica, name) => (await userOf(replica, name)).used_bytes;
const hasLogged = (replica, text) => replica.until(async () => (await replica.log()).includes(text), { what: text });

test.each([
  ['a file', false, false],
  ['Redis', true, false],
  ['Redis, which answers only after the start', true, true],
])("one machine's users, rules, bans and usage come along from %s", async (_, inRedis, isLate) => {
  const users = [{ name: 'ann', password: 'ann-password' }];
  const { redis, replicas } = await prepareReplicas(lab, { count: 1, profile: { users } });
  const old = await startCluster(lab, { profile: { users, store: inRedis ? { redis: redis.url } : undefined } });
  await addUser(old, 'bob');
  await addRule(old, 'ads');
  await request({ ...old.socks, user: 'bob', password: 'bob-password' }, lab.origin.url('/generate_204'));
  await ask(old, 'POST', '/api/nodes/ban/up-1');
  const used = await old.until(() => usedBy(old, 'bob'));
  const token = await tokenOf(old, 'ann');
  await old.stop();
  if (inRedis) expect((await redis.call('KEYS', '*shared*')).length).toBe(0);

  await old.writeProfile({ users, store: { redis: redis.url, shared: true } });
  if (isLate) redis.freeze();
  await old.launch();
  if (isLate) await old.until(async () => (await old.admin('/healthz')).status === 200);
  redis.thaw();
  await allGive([old], userNames, ['ann', 'bob']);
  await replicas[0].start();
  const all = [old, ...replicas];
  await allGive(all, userNames, ['ann', 'bob']);
  await allGive(all, ruleNames, ['ads']);
  await allGive(all, bannedNames, ['up-1']);
  await allGive(all, (replica) => tokenOf(replica, 'ann'), token);
  await allGive(all, (replica) => usedBy(replica, 'bob'), used);
  const keys = await redis.call('KEYS', '*');
  if (!inRedis) expect(keys.filter((key) => !key.startsWith('exitpool:shared:'))).toEqual([]);
});

test.skipIf(await whyNoRelease())(
  'empty folders take over what the release left in Redis, and count its usage once',
  async () => {
    const users = [{ name: 'ann', password: 'ann-password' }];
    const { redis, replicas } = await prepareReplicas(lab, { profile: { users } });
    const old = await prepareCluster(lab, { profile: { users, store: { redis: redis.url }, pools: undefined } });
    await install(await builtRelease(), (old.code = join(lab.folder, 'release')));
    await old.start();
    await old.until(() => passes(lab, old, 'ann'));
    await ask(old, 'POST', '/api/nodes/ban/up-1');
    await ask(old, 'POST', '/api/nodes/pin/up-2');
    await old.until(() => usedBy(old, 'ann'));
    await old.stop();
    const { up, down } = JSON.parse(await redis.call('GET', 'exitpool:account:ann')).total;
    await Promise.all(replicas.map((replica) => replica.start({ exits: 1 })));
    await allGive(replicas, bannedNames, ['up-1']);
    await allGive(replicas, async (replica) => (await statusOf(replica)).overrides.map(({ kind }) => kind), ['pin']);
    await allGive(replicas, (replica) => usedBy(replica, 'ann'), up + down);
  },
);

test('the old folder, joining after an empty one has taken over its Redis, changes no usage', async () => {
  const users = ['ann', 'bob'].map((name) => ({ name, password: `${name}-password` }));
  const { redis, replicas } = await prepareReplicas(lab, { count: 1, profile: { users } });
  const store = { redis: redis.url };
  const old = await startCluster(lab, { profile: { users: users.slice(0, 1), store } });
  await old.writeProfile({ users, store });
  await ask(old, 'POST', '/api/reload');
  for (const { name } of users) await old.until(() => passes(lab, old, name));
  await old.stop();
  const stored = async ({ name }) => JSON.parse(await redis.call('GET', `exitpool:account:${name}`)).total;
  const used = (await Promise.all(users.map(stored))).map(({ up, down }) => up + down);
  await replicas[0].start();
  await old.writeProfile({ users, store: { ...store, shared: true } });
  await old.start();
  await allGive([old, ...replicas], (each) => Promise.all(users.map(({ name }) => usedBy(each, name))), used);
});

test('edits made while a replica ran alone hold on all once it is back, beside those of the others', async () => {
  const { replicas } = await prepareReplicas(lab);
  await Promise.all(replicas.map((replica) => replica.start()));
  const [one, two] = replicas;
  for (const name of ['kept', 'removed']) await addUser(one, name);
  await one.stop();
  await one.writeProfile({ store: { redis: undefined, shared: false } });
  expect((await one.cli('users', 'remove', 'removed')).exitCode).toBe(0);
  await one.start();
  await addRule(one, 'alone');
  await ask(two, 'PATCH', '/api/users/kept', { password: 'changed' });
  await one.stop();
  await one.writeProfile({});
  await one.start();
  await allGive(replicas, userNames, ['kept']);
  await allGive(replicas, ruleNames, ['alone']);
  await allGive(replicas, (replica) => passes(lab, replica, 'kept', 'changed'), true);
  expect(await readFile(join(one.dir, 'replica.json'), 'utf8')).not.toContain('leftWith');
});

test("a rule set whose server hangs holds up no other replica's change", async () => {
  let held;
  const server = await startServer(lab, (response, count) =>
    count <= 2 ? response.end('a.test\n') : (held = response),
  );
  const routing = { ruleSets: { slow: { url: server.url } }, rules: [{ set: 'slow', to: 'reject' }] };
  const { replicas } = await prepareReplicas(lab, { profile: { routing } });
  await Promise.all(replicas.map((replica) => replica.start()));
  const [one, two] = replicas;
  const reload = ask(two, 'POST', '/api/reload');
  await two.until(() => held);
  await addUser(one, 'ann');
  await addRule(one, 'ads');
  await allGive([two], ruleNames, ['ads']);
  expect([await passes(lab, two, 'ann'), server.requests.length]).toEqual([true, 3]);
  held.end('b.test\n');
  await reload;
  const endOf = async (host) => (await two.cli('route', host, '--user', 'ann')).stdout;
  for (const host of ['b.test', 'ads.example']) expect(await endOf(host)).toContain('-> reject');
});

test('a Redis that refuses the counts, or is full, raises one alert each time', async () => {
  const { redis, replicas } = await prepareReplicas(lab, { count: 1 });
  await replicas[0].start();
  const isUp = async (replica) => /^exitpool_store_up 1/m.test((await replica.admin('/metrics')).text);
  await redis.call('ACL', 'SETUSER', 'default', '-xadd', '-xrange');
  await allGive(replicas, isUp, false);
  await redis.call('ACL', 'SETUSER', 'default', '+@all');
  await allGive(replicas, isUp, true);

  await redis.call('CONFIG', 'SET', 'maxmemory', '1');
  await allGive(replicas, isUp, false);
  const { length } = await replicas[0].log();
  const refused = async () => Number(/errorstat_OOM:count=(\d+)/.exec(await redis.call('INFO', 'errorstats'))?.[1]);
  await replicas[0].until(async () => (await refused()) > 15);
  expect((await replicas[0].log()).slice(length)).not.toContain('up to date');
  expect((await statusOf(replicas[0])).verdict.text).toContain('OOM');
  await redis.call('CONFIG', 'SET', 'maxmemory', '0');
  await allGive(replicas, isUp, true);
});

test('one that has never joined lets nobody in, and then takes the generated password of the first', async () => {
  const { redis, replicas } = await prepareReplicas(lab, { profile: { admin: undefined } });
  const [first, late] = replicas;
  const loginOf = async ({ dir }) => JSON.parse(await readFile(join(dir, 'admin.json'), 'utf8'));
  await first.launch();
  first.login = await first.until(() => loginOf(first));
  await first.ready();
  redis.freeze();
  await late.launch();
  late.login = await late.until(() => loginOf(late));
  await late.ready();
  expect([await passes(lab, first, 'anybody'), await passes(lab, late, 'anybody')]).toEqual([true, false]);
  expect((await late.admin('/readyz')).status).toBe(503);
  redis.thaw();
  await allGive([late], (replica) => passes(lab, replica, 'anybody'), true);
  await allGive([late], async (replica) => (await loginOf(replica)).password, first.login.password);
  expect((await late.admin('/api/status', { login: first.login })).status).toBe(200);
});

test.each([
  ['password', (url) => Object.assign(url, { password: 'wrong' }), /refuses: WRONGPASS/],
  ['database', (url) => Object.assign(url, { pathname: '/99' }), /refuses: ERR DB index/],
])('with a wrong %s a new replica stays out, and everything names Redis as the cause', async (_, spoil, cause) => {
  const { redis, add } = await prepareReplicas(lab, { count: 0 });
  const url = spoil(new URL(redis.url)).href;
  const replica = await add({ profile: { users: [{ name: 'ann', password: 'a' }], store: { redis: url } } });
  await replica.start();
  await allGive(
    [replica],
    async () => (await statusOf(replica)).verdict,
    expect.objectContaining({ level: 'critical', text: expect.stringMatching(cause) }),
  );
  const refusal = await request({ ...replica.http, user: 'ann', password: 'a' }, lab.origin.url());
  expect([refusal.status, refusal.text]).toEqual([503, expect.stringContaining('from Redis')]);
  const doctor = JSON.parse((await replica.cli('doctor', '--json')).stdout);
  expect(doctor.cause).toMatchObject({ code: 'store_unreachable', message: expect.stringMatching(cause) });
  await hasLogged(replica, 'exitpool is up, but lets nobody connect');
  expect(await replica.log()).not.toMatch(/unlock|store\.jsonl|up to date/);
});

test('a newer shared format is refused', async () => {
  const { redis, replicas } = await prepareReplicas(lab, { count: 1 });
  await redis.call('HSET', 'exitpool:shared:state', 'head', '2:0');
  const { exitCode, stderr } = await replicas[0].cli('up');
  expect([exitCode > 0, stderr]).toEqual([true, expect.stringContaining('written by a newer exitpool')]);
});

test('a hung Redis refuses changes, a replica restarts without it, and older data undoes nothing', async () => {
  const { redis, replicas } = await prepareReplicas(lab);
  await Promise.all(replicas.map((replica) => replica.start()));
  const [one, two] = replicas;
  await addUser(one, 'gone');
  const older = await redis.call('HGETALL', 'exitpool:shared:state');
  await addUser(one, 'kept');
  await ask(one, 'DELETE', '/api/users/gone');
  await ask(one, 'POST', '/api/nodes/ban/up-1');
  await allGive(replicas, bannedNames, ['up-1']);

  redis.freeze();
  expect((await one.api('POST', '/api/users', { name: 'refused' })).status).toBe(503);
  await two.stop();
  await two.start({ exits: 1 });
  expect([await passes(lab, two, 'kept'), await passes(lab, two, 'gone')]).toEqual([true, false]);
  await allGive([one], async (replica) => (await statusOf(replica)).replicas.map(({ state }) => state), [
    'up',
    'unknown',
  ]);
  await redis.restart();
  await redis.call(
    'EVAL',
    "redis.call('DEL', KEYS[1]) redis.call('HSET', KEYS[1], unpack(ARGV))",
    1,
    'exitpool:shared:state',
    ...(Array.isArray(older) ? older : Object.entries(older).flat()),
  );
  await two.until(() => addUser(two, 'later'));
  await allGive(replicas, userNames, ['kept', 'later']);
  await allGive(replicas, bannedNames, ['up-1']);
});

test('while profiles differ nothing is lost, and what a profile outdates goes once all have it', async () => {
  const ann = { name: 'ann', password: 'ann-password' };
  const before = { users: [ann], pools: { default: { strategy: 'health_score' } } };
  const after = {
    users: [
      { ...ann, password: 'second' },
      { name: 'bob', password: 'bob-password' },
    ],
    pools: { default: { strategy: 'least_connections' }, extra: { exits: 1 } },
  };
  const { redis, replicas } = await prepareReplicas(lab, { profile: before });
  await Promise.all(replicas.map((replica) => replica.start()));
  const [one, two] = replicas;
  const reload = async (replica, profile) => (await replica.writeProfile(profile), ask(replica, 'POST', '/api/reload'));
  const overrides = async (replica) => (await statusOf(replica)).overrides.map(({ pool, kind }) => `${pool} ${kind}`);
  await ask(one, 'PATCH', '/api/users/ann', { password: 'by-hand' });
  await ask(one, 'PUT', '/api/load-balancer/strategy/default', { strategy: 'round_robin' });

  await reload(one, after);
  await ask(one, 'PATCH', '/api/users/bob', { quota: '1GB' });
  await ask(one, 'POST', '/api/select', { pool: 'extra', target: 'up-2' });
  const token = await tokenOf(one, 'bob');
  await addUser(two, 'cat');
  await allGive([one], userNames, ['ann', 'bob', 'cat']);
  expect([await passes(lab, one, 'ann', 'second'), await passes(lab, two, 'ann', 'by-hand')]).toEqual([true, true]);
  expect([await overrides(one), await overrides(two)]).toEqual([['extra select'], ['default strategy']]);

  await reload(two, after);
  await allGive(replicas, overrides, ['extra select']);
  await allGive(replicas, (replica) => tokenOf(replica, 'bob'), token);
  expect((await userOf(two, 'bob')).quota_bytes).toBe(1e9);
  const shared = (key) => redis.call('HGET', 'exitpool:shared:state', key);
  await one.until(async () => !(await shared('user:ann')).includes('by-hand'));
  for (const replica of replicas) await reload(replica, before);
  await allGive(replicas, overrides, []);
  expect(await passes(lab, two, 'ann')).toBe(true);
  await one.until(() => shared('left:user:bob'));
  await reload(one, after);
  expect(await tokenOf(one, 'bob')).not.toBe(token);
});

test.each(['dies', 'is refused'])(
  'when the one that fetches a subscription %s, another fetches it for all',
  async (fate) => {
    const panel = await startServer(lab, (response, count) => {
      if (count > 1) response.end(lab.links().slice(1).join('\n'));
      else if (fate === 'is refused') response.writeHead(403).end();
    });
    const profile = { upstreams: lab.links().slice(0, 1), subscriptions: [{ url: panel.url }] };
    const { replicas } = await prepareReplicas(lab, { count: 3, profile });
    const [first, ...others] = replicas;
    await first.launch();
    await first.until(() => panel.requests.length === 1);
    await Promise.all(others.map((replica) => replica.launch()));
    if (fate === 'dies') await first.kill('supervisor');
    await allGive(fate === 'dies' ? others : replicas, async (replica) => (await statusOf(replica)).upstreams, 2);
    expect(panel.requests).toHaveLength(2);
  },
);

test('an alert is sent once for all, and a replica that is killed shows as gone', async () => {
  const hook = await startServer(lab, (response) => response.end());
  const profile = { alerts: { webhook: hook.url }, users: [{ name: 'ann', password: 'ann-password', quota: '10B' }] };
  const { replicas } = await prepareReplicas(lab, { profile });
  await Promise.all(replicas.map((replica) => replica.start()));
  const [one, two] = replicas;
  await allGive(replicas, async (replica) => (await statusOf(replica)).replicas.length, 2);
  await passes(lab, one, 'ann');
  for (const replica of replicas) await hasLogged(replica, 'alert: the user ann has used up');
  await ask(two, 'PATCH', '/api/users/ann', { quota: '1GB' });
  const told = () => hook.requests.map((body) => JSON.parse(body)).filter(({ kind }) => kind === 'quota_spent');
  await one.until(() => told().at(-1)?.status === 'resolved');
  await two.kill('supervisor');
  await allGive([one], async (replica) => (await statusOf(replica)).replicas.map(({ state }) => state), ['up', 'gone']);
  expect(told().map(({ status }) => status)).toEqual(['firing', 'resolved']);
});
