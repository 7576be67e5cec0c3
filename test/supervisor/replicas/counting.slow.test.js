/** Usage and sessions while replicas, upstreams and Redis come and go. */
import { expect, onTestFinished, test } from 'vitest';
import { inTurn, range, user } from '../../gateway/crawling.js';
import { ORIGIN_NAME, request, tunnel } from '../../lab/index.js';
import { allShow, MB, prepareFleet, usedOn, userOn } from './counting.js';

async function fleetOf(users, { isStarted = true } = {}) {
  const fleet = await prepareFleet({ count: 2, users: [user('bot'), ...users] });
  onTestFinished(() => fleet.lab.close());
  if (isStarted) await Promise.all(fleet.replicas.map((replica) => replica.start()));
  return fleet;
}

test('a replica that stops while Redis is away adds its counts once, and a new one finds the sums and the sessions', async () => {
  const { replicas, redis, download, seats, add } = await fleetOf([user('ann')]);
  const [one, two] = replicas;
  const before = await seats(one, 'old', 30);
  let moved = await download(one, 'ann', MB);
  await allShow(replicas, 'ann', moved);
  await redis.kill();
  moved += await download(two, 'ann', 2 * MB);
  await two.stop();
  await two.start();
  expect(await usedOn(two, 'ann')).toBe(moved);
  expect(await seats(two, 'old', 30)).toEqual(before);
  await redis.restart();
  await allShow(replicas, 'ann', moved);
  await two.kill('supervisor');
  moved += await download(two, 'ann', MB);
  await two.start();
  await allShow(replicas, 'ann', moved);
  await two.stop();
  const three = await add();
  await three.launch();
  // As soon as its port is open, before it has tried its members.
  await three.until(() => seats(three, 'old', 1).catch(() => {}));
  expect(await seats(three, 'old', 30)).toEqual(before);
  await three.ready();
  await allShow([one, three], 'ann', moved);
});

test('when an upstream dies, its sessions move to the same addresses on both, and the others stay', async () => {
  const { replicas, crowd, seats } = await fleetOf([]);
  const before = await seats(replicas[0], 's', 24);
  await crowd.byNumber(before[0]).kill();
  const [after, other] = await Promise.all(replicas.map((replica) => seats(replica, 's', 24)));
  expect(other).toEqual(after);
  expect(after.map((seat, at) => seat !== before[at])).toEqual(before.map((seat) => seat === before[0]));
});

test('a hung Redis fails no connection, and each replica keeps to what was left of a quota', async () => {
  const { replicas, redis, download, seats } = await fleetOf([user('bob', { quota: `${10 * MB}B` })]);
  redis.freeze();
  onTestFinished(() => redis.thaw());
  const [first, second] = await Promise.all(replicas.map((replica) => seats(replica, 's', 10)));
  expect(second).toEqual(first);
  for (const replica of replicas) expect(await download(replica, 'bob', 9 * MB)).toBeGreaterThan(9 * MB);
  expect(await download(replicas[0], 'bob', 100 * MB)).toBeLessThan(2 * MB);
  redis.thaw();
  await replicas[1].until(async () => (await usedOn(replicas[1], 'bob')) >= 19 * MB);
  expect((await userOn(replicas[1], 'bob')).status).toBe('over_quota');
});

test('the share of a replica that was killed goes to the other, and a share does not stop a gateway that has no supervisor', async () => {
  const { replicas, download } = await fleetOf([user('bob', { quota: `${30 * MB}B` }), user('eve', { quota: '30MB' })]);
  await replicas[1].kill('supervisor');
  expect(await download(replicas[0], 'bob', 29.9 * MB)).toBeGreaterThan(29.9 * MB);
  expect(await download(replicas[1], 'eve', 25 * MB)).toBeGreaterThan(25 * MB);
});

test('usage and sessions from before sharing are kept, and the sums stay with a folder that leaves', async () => {
  const quota = '1GB/day';
  const { replicas, profile, download, seats } = await fleetOf([user('ann', { quota })], { isStarted: false });
  const [one, two] = replicas;
  await one.writeProfile({ ...profile, store: { shared: false } });
  await one.start();
  let moved = await download(one, 'ann', MB);
  const before = await seats(one, 'old', 8);
  await one.stop();
  await one.writeProfile(profile);
  for (const replica of replicas) await replica.start();
  await allShow(replicas, 'ann', moved);
  expect(await seats(two, 'old', 8)).toEqual(before);
  for (const replica of replicas) {
    await replica.writeProfile({ ...profile, users: [user('Ann', { quota })] });
    await replica.cli('reload');
  }
  moved += await download(two, 'Ann', MB);
  await allShow(replicas, 'Ann', moved);
  await one.stop();
  await one.writeProfile({ ...profile, users: [user('Ann', { quota })], store: { redis: undefined, shared: false } });
  await one.start();
  expect(await usedOn(one, 'Ann')).toBe(moved);
});

test('a limit on connections holds over both', async () => {
  const { lab, replicas, as } = await fleetOf([user('ann', { connections: 3 })]);
  const target = { host: ORIGIN_NAME, port: Number(new URL(lab.origin.url()).port) };
  const open = await inTurn(range(3), () => tunnel(as(replicas[0], 'ann'), target));
  const passes = () => request(as(replicas[1], 'ann'), lab.origin.url()).then(Boolean, () => false);
  await replicas[1].until(async () => !(await passes()));
  open[0].destroy();
  await replicas[1].until(passes);
  for (const socket of open) socket.destroy();
});
