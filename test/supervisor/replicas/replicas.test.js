import { afterAll, beforeAll, expect, test } from 'vitest';
import { startLab, startReplicas } from '../../lab/index.js';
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

let lab, panel, redis, replicas, one, two, three;

beforeAll(async () => {
  lab = await startLab({ upstreams: 3 });
  // Like some panels, it varies a link at each fetch.
  panel = await startServer(lab, (response, count) =>
    response.end([...lab.links(), `trojan://secret@127.0.0.1:9?sni=n${count}.example#varied`].join('\n')),
  );
  const profile = {
    upstreams: undefined,
    subscriptions: [{ url: panel.url }],
    pools: { default: { exits: { min: 2, max: 3 } } },
    users: [{ name: 'ann', password: 'ann-password' }],
  };
  ({ redis, replicas } = await startReplicas(lab, { count: 3, profile, exits: 2 }));
  [one, two, three] = replicas;
}, 90_000);
afterAll(() => lab.close());

const upstreamsOf = async (replica) =>
  (await ask(replica, 'GET', '/api/upstreams')).upstreams.map(({ id, name }) => `${name} ${id}`).sort();
const nameOf = (index) => decodeURIComponent(lab.links()[index].split('#')[1]);

test('three that start at once fetch a subscription once, and keep the same ids when its links vary', async () => {
  expect(panel.requests).toHaveLength(1);
  const upstreams = await upstreamsOf(one);
  const [{ fetched_at: at }] = await ask(two, 'POST', '/api/subscriptions/refresh');
  await allGive(replicas, async (replica) => (await ask(replica, 'GET', '/api/subscriptions'))[0].fetched_at, at);
  await allGive(replicas, upstreamsOf, upstreams);
  expect(panel.requests).toHaveLength(2);
});

test('a user of the profile has the same token on all, and a revoke on one changes it on all', async () => {
  const first = await tokenOf(one, 'ann');
  expect([await tokenOf(two, 'ann'), await tokenOf(three, 'ann')]).toEqual([first, first]);
  await ask(two, 'POST', '/api/users/ann/revoke');
  const second = await tokenOf(two, 'ann');
  expect(second).not.toBe(first);
  await allGive(replicas, (replica) => tokenOf(replica, 'ann'), second);
});

test('changes that are made at once on all are all kept, in one order', async () => {
  await Promise.all(
    replicas.flatMap((replica, index) => [addUser(replica, `user${index}`), addRule(replica, `rule${index}`)]),
  );
  await allGive(replicas, async (replica) => (await userNames(replica)).sort(), ['ann', 'user0', 'user1', 'user2']);
  await allGive(replicas, async (replica) => (await ruleNames(replica)).sort(), ['rule0', 'rule1', 'rule2']);
  await allGive(replicas, ruleNames, await ruleNames(one));
  await allGive(replicas, (replica) => passes(lab, replica, 'user1'), true);

  await Promise.all([
    ask(one, 'PATCH', '/api/users/user2', { quota: '1GB' }),
    ask(two, 'PATCH', '/api/users/user2', { connections: 7 }),
  ]);
  const overAll = expect.objectContaining({ quota_bytes: 1e9, connections: 7 });
  await allGive(replicas, (replica) => userOf(replica, 'user2'), overAll);

  const twice = await Promise.all([one, two].map((replica) => replica.api('POST', '/api/users', { name: 'twin' })));
  expect(twice.map(({ status }) => status).sort()).toEqual([200, 409]);
  await ask(three, 'DELETE', '/api/users/user1');
  await allGive(replicas, (replica) => passes(lab, replica, 'user1'), false);
});

test('bans, pins, strategies and selections reach all, and so does their end', async () => {
  const kinds = async (replica) => (await statusOf(replica)).overrides.map(({ kind }) => kind).sort();
  await Promise.all([
    ask(one, 'POST', `/api/nodes/ban/${nameOf(0)}`),
    ask(two, 'POST', `/api/nodes/pin/${nameOf(1)}`),
    ask(three, 'PUT', '/api/load-balancer/strategy/default', { strategy: 'round_robin' }),
    ask(three, 'POST', '/api/select', { target: nameOf(2) }),
  ]);
  await allGive(replicas, bannedNames, [nameOf(0)]);
  await allGive(replicas, kinds, ['pin', 'select', 'strategy']);
  await allGive(
    replicas,
    async (replica) => (await replica.nodes()).filter(({ selected }) => selected).map(({ name }) => name),
    [nameOf(2)],
  );
  await ask(two, 'POST', `/api/nodes/unban/${nameOf(0)}`);
  expect((await one.cli('revert', 'default')).exitCode).toBe(0);
  await allGive(replicas, bannedNames, []);
  await allGive(replicas, kinds, []);
});

test("one replica's exit id means nothing to another", async () => {
  const [{ id }] = await one.nodes();
  expect((await two.api('POST', `/api/nodes/ban/${id}`)).status).toBe(404);
});

test('without Redis each serves on and refuses changes, and an empty one is filled again', async () => {
  const users = await userNames(one);
  await redis.kill();
  for (const [path, body] of [['/api/users', { name: 'late' }], [`/api/nodes/ban/${nameOf(0)}`]]) {
    const refusal = await one.api('POST', path, body);
    expect(refusal.status).toBe(503);
    expect(JSON.stringify(refusal.body)).toMatch(/Nothing is changed.*Redis at [\d.:]+ is out of reach/);
  }
  expect(await bannedNames(one)).toEqual([]);
  expect(await passes(lab, two, 'user0')).toBe(true);
  await redis.restart();
  await one.until(() => addUser(one, 'late'));
  await allGive(replicas, userNames, [...users, 'late']);
  expect(panel.requests).toHaveLength(2);
});

test('status shows every replica, and one that has stopped, whose users cannot be changed', async () => {
  await three.stop();
  const shown = async (replica) =>
    (await statusOf(replica)).replicas.map(({ name, state, exits }) => [name, state, exits > 0]);
  await allGive([one, two], shown, [
    ['replica-1', 'up', true],
    ['replica-2', 'up', true],
    ['replica-3', 'stopped', false],
  ]);
  expect((await one.cli('status')).stdout).toMatch(
    /replica-1 \(this one\) +up.*\n.*replica-2 +up.*\n.*replica-3 +stopped/,
  );
  const { exitCode, stderr } = await three.cli('users', 'add', 'unseen');
  expect([exitCode > 0, stderr]).toEqual([true, expect.stringContaining('This replica is not running')]);
});
