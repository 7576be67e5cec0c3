/** What one replica carries, what three cost Redis, and how closely they cut a quota. */
import { setTimeout as sleep } from 'node:timers/promises';
import pLimit from 'p-limit';
import { PASSWORD, range, user } from '../../test/gateway/crawling.js';
import { coreBinary, startRedis } from '../../test/lab/index.js';
import { MB, prepareFleet, usedOn, userOn } from '../../test/supervisor/replicas/counting.js';
import { prepareExitpool, processesOf } from '../contenders/exitpool.js';
import { clientHello } from '../tools/load.js';
import { startRawOrigin } from '../tools/origin.js';
import { fixed, mean, progress, rotated, spread, sum } from '../tools/report.js';
import { bulk, FULL, QUICK, rate } from './data-path.js';

export const upstreams = 4;
export const contenders = ['exitpool'];
export const rounds = 5;

const REPLICAS = 3;
const MEMBERS = 100;
const QUOTA = 30 * MB;
const SESSIONS = 100;
/** Each connection is the next user's and the next session's, on the next replica. */
const LOADS = [
  { users: 10, sessions: 0, perSecond: 0 },
  { users: 10, sessions: 100, perSecond: 20 },
  { users: 1000, sessions: 1000, perSecond: 100 },
  { users: 1000, sessions: 10_000, perSecond: 100 },
];

export async function run(lab, { rounds, quick }) {
  const speeds = await speedsOf(lab, quick ? QUICK : FULL, rounds);
  const costs = [];
  for (const load of quick ? LOADS.slice(1, 2) : LOADS) {
    const users = range(load.users).map((at) => user(`u${at}`, { quota: '100GB/month' }));
    progress(`${load.users} users and ${load.sessions} sessions`);
    costs.push({ ...load, ...(await withFleet(lab, users, (fleet) => costOf(fleet, load, quick ? 2 : 30))) });
  }
  const cuts = await withFleet(lab, [user('bob', { quota: `${QUOTA}B` })], (fleet) => cutsOf(fleet, rounds));
  const tables = [
    speedTable(speeds),
    {
      title: `What ${REPLICAS} replicas cost Redis`,
      columns: [
        'Users',
        'Sessions',
        'Connections/s',
        'Failed',
        'Commands/s a replica',
        'kB/s a replica',
        'CPU, %',
        'Data, MB',
      ],
      rows: costs.map((each) => [
        ...[each.users, each.sessions, each.perSecond, each.failed],
        ...[fixed(each.commands / REPLICAS), fixed(each.bytes / REPLICAS / 1000, 1)],
        ...[fixed(100 * each.cpu, 1), fixed(each.memory / MB, 2)],
      ]),
    },
    {
      title: `A quota of ${QUOTA / MB} MB, at full speed`,
      columns: ['Through', 'Bytes counted past it', 'Until the cut, ms'],
      rows: cuts.map(({ through, over, ms }) => [`${through} of ${REPLICAS} replicas`, spread(over), spread(ms)]),
    },
  ];
  return { tables, samples: { speeds, costs, cuts } };
}

/** The data path's runs with a login, a quota and sessions, on a replica and on a machine that shares nothing. */
async function speedsOf(lab, plan, rounds) {
  const setting = { ...plan, ports: (await startRawOrigin(lab)).ports, hello: await clientHello() };
  const redis = lab.own(await startRedis());
  const profile = {
    users: [user('bot', { quota: '100TB' })],
    pools: { default: { exits: 'all' } },
    binaries: { xray: await coreBinary('xray') },
  };
  const running = [];
  for (const [name, store] of [['one machine'], ['a replica', { redis: redis.url, shared: true }]]) {
    const cluster = await prepareExitpool(lab, 'native', { ...profile, store });
    await cluster.start({ exits: upstreams });
    running.push({ name, cluster, bulk: [], rate: [] });
  }
  let turn = 0;
  for (const [kind, measure] of Object.entries({ bulk, rate }))
    for (let round = 0; round < rounds; round++)
      for (const { cluster, [kind]: runs } of rotated(running, round)) {
        const socks = { ...cluster.socks, password: PASSWORD, nextUser: () => `bot-session-s${turn++ % SESSIONS}` };
        runs.push(await measure(socks, setting, await processesOf(cluster)));
      }
  await Promise.all(running.map(({ cluster }) => cluster.close()));
  return running.map(({ name, bulk, rate }) => ({ name, bulk, rate }));
}

function speedTable(speeds) {
  const cpuPer = (runs, unit) =>
    fixed(mean(runs.map(({ cpu, amount }) => (sum(Object.values(cpu)) * unit) / amount)), 2);
  return {
    title: 'At full speed',
    columns: ['', 'Bulk, Gbit/s', 'CPU s per GB', 'Connections/s', 'CPU s per 1,000', 'Failed'],
    rows: speeds.map(({ name, bulk, rate }) => [
      name,
      ...[
        spread(
          bulk.map(({ perSecond }) => (perSecond * 8) / 1e9),
          2,
        ),
        cpuPer(bulk, 1e9),
      ],
      ...[spread(rate.map(({ perSecond }) => perSecond)), cpuPer(rate, 1000)],
      sum(rate.map(({ failed }) => failed)),
    ]),
  };
}

async function withFleet(lab, users, measure) {
  const fleet = await prepareFleet({ count: REPLICAS, size: MEMBERS, users });
  lab.own(fleet.lab);
  try {
    const empty = await infoOf(fleet.redis);
    await Promise.all(fleet.replicas.map((replica) => replica.start()));
    return await measure({ ...fleet, empty });
  } finally {
    await fleet.lab.close();
  }
}

async function costOf({ replicas, redis, who, empty }, { users, sessions, perSecond }, seconds) {
  let failed = 0;
  const visit = (at, turn) =>
    who(replicas[turn % REPLICAS], `u${at % users}-session-s${at}`).catch(() => void failed++);
  await pLimit(16).map(range(sessions), (at) => visit(at, at));
  const [before, startedAt, visits] = [await infoOf(redis), performance.now(), []];
  for (let turn = 0; turn < seconds * perSecond; turn++) {
    await sleep(Math.max(0, startedAt + (1000 * turn) / perSecond - performance.now()));
    visits.push(visit(turn % sessions, turn));
  }
  await Promise.all([...visits, sleep(Math.max(0, startedAt + 1000 * seconds - performance.now()))]);
  const [after, elapsed] = [await infoOf(redis), (performance.now() - startedAt) / 1000];
  const rate = (...names) => sum(names.map((name) => after[name] - before[name])) / elapsed;
  return {
    failed,
    commands: rate('total_commands_processed'),
    bytes: rate('total_net_input_bytes', 'total_net_output_bytes'),
    cpu: rate('used_cpu_sys', 'used_cpu_user'),
    memory: after.used_memory - empty.used_memory,
  };
}

async function cutsOf({ replicas, download }, rounds) {
  const cuts = [REPLICAS, 1].map((through) => ({ through, over: [], ms: [] }));
  const all = (condition) => Promise.all(replicas.map((replica) => replica.until(() => condition(replica))));
  for (let round = 0; round < rounds; round++)
    for (const { through, over, ms } of cuts) {
      await replicas[0].cli('users', 'set', 'bob', '--reset-usage');
      await all(async (replica) => (await usedOn(replica, 'bob')) === 0);
      // So that the idle ones hold their shares.
      await sleep(2000);
      const startedAt = performance.now();
      const ways = replicas.slice(0, through).flatMap((replica) => range(4).map(() => replica));
      await Promise.all(ways.map((replica) => download(replica, 'bob', 10 * QUOTA)));
      ms.push(performance.now() - startedAt);
      await all(async (replica) => (await userOn(replica, 'bob')).status === 'over_quota');
      await sleep(2000);
      over.push((await usedOn(replicas[0], 'bob')) - QUOTA);
    }
  return cuts;
}

async function infoOf(redis) {
  const figures = (await redis.call('info')).matchAll(/^(\w+):([\d.]+)\r?$/gm);
  return Object.fromEntries([...figures].map(([, name, value]) => [name, Number(value)]));
}
