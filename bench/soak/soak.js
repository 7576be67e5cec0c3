/** Mixed traffic under seeded faults. See docs/benchmarks.md. */
import { readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort, LAB_HOST, startPhone, startRedis } from '../../test/lab/index.js';
import { seeded } from '../../test/lab/seeded.js';
import { prepareExitpool, supervisorOf } from '../contenders/exitpool.js';
import { fixed, median, progress } from '../tools/report.js';
import { childrenOf, megabytes } from '../tools/usage.js';
import { faultsOf } from './faults.js';
import { causeOf, growthOf, UNEXPLAINED } from './judge.js';
import { startTraffic } from './traffic.js';

export const UPSTREAMS = ['vmess', 'vless', 'shadowsocks', 'vmess', 'vless', 'shadowsocks', 'vmess', 'vless'];

const SAMPLE_MS = 2000;
const ROWS = 10;
/** A shorter run ends before the supervisor has warmed up, so its growth is only shown. */
const JUDGED_FROM_MS = 10 * 60_000;

export async function soak(lab, { runtime, durationMs, pauseMs, seed }) {
  const random = seeded(seed);
  const pick = (list) => list[Math.floor(random() * list.length)];
  const world = await startWorld(lab, runtime);
  const { cluster } = world;
  const kinds = faultsOf({ ...world, lab, pick });
  const [outcomes, faults, samples] = [[], [], []];
  const startedAt = performance.now();
  const elapsed = () => performance.now() - startedAt;
  const stopTraffic = await startTraffic(lab, {
    ...world,
    random: seeded(seed + 1),
    record: (outcome) => outcomes.push(outcome),
  });
  const sampling = (async () => {
    for (; elapsed() < durationMs; await sleep(SAMPLE_MS))
      await sampleOf(cluster).then(
        (sample) => samples.push({ ...sample, ms: elapsed() }),
        () => {},
      );
  })();

  try {
    // Every kind comes once in a round. The supervisor lives through the later ones, or it could hide a leak.
    for (let round = []; elapsed() < durationMs; await sleep(pauseMs)) {
      if (round.length === 0)
        round = Object.keys(kinds)
          .map((name) => [random(), name])
          .sort()
          .map(([, name]) => name);
      const name = round.pop();
      if (name === 'supervisor is killed' && durationMs >= JUDGED_FROM_MS && elapsed() > durationMs / 3) continue;
      await cluster.ready({ exits: 3 });
      const fault = { name, at: performance.now(), time: new Date().toTimeString().slice(0, 8) };
      await kinds[name]((facts) => Object.assign(fault, facts, !facts.struckAt && { at: performance.now() }));
      faults.push({ ...fault, until: performance.now() });
      progress(`${fault.time} ${name}`);
    }
  } finally {
    durationMs = Math.min(durationMs, elapsed());
    await Promise.all([stopTraffic(), sampling]);
  }
  return { ...reportOf(outcomes, faults, samples, durationMs), log: await cluster.log() };
}

async function startWorld(lab, runtime) {
  const redis = runtime === 'native' ? lab.own(await startRedis()) : undefined;
  const listed = {};
  lab.origin.routes.set('/list', (_, response) =>
    response.end(
      lab
        .links()
        .filter((link) => link !== listed.without)
        .join('\n'),
    ),
  );
  const login = { user: 'ann', password: 'secret' };
  const profile = {
    listen: { share: await freePort() },
    upstreams: undefined,
    subscriptions: [{ name: 'provider', url: lab.origin.url('/list', LAB_HOST) }],
    users: [{ name: login.user, password: login.password, quota: '1TB' }],
    speedTest: { url: lab.origin.url('/bytes/1000000') },
    pools: { default: { affinity: 'site' } },
    store: redis && { redis: redis.url },
  };
  const cluster = await prepareExitpool(lab, runtime, profile);
  await cluster.start({ exits: 4 });
  const phone = lab.own(await startPhone(lab, (await cluster.api('GET', '/api/users/ann/link')).body.link));
  const proxies = [cluster.socks, cluster.http].map((proxy) => ({ ...proxy, ...login }));
  return { cluster, redis, listed, profile, proxy: proxies[0], proxies, udp: phone };
}

/** It also does what an open dashboard and Prometheus would. */
async function sampleOf(cluster) {
  await Promise.all(['/api/overview', '/metrics'].map((path) => cluster.admin(path)));
  const { supervisor, ...others } = await cluster.processes();
  const pid = supervisor ?? (await supervisorOf(cluster));
  const descriptorsOf = (each) => readdirSync(`/proc/${each}/fd`).length;
  // A container's first process is its init.
  const gateway = childrenOf(others.gateway)[0] ?? others.gateway;
  return {
    memoryMb: megabytes(pid),
    descriptors: descriptorsOf(pid),
    gatewayMb: megabytes(gateway),
    gatewayDescriptors: descriptorsOf(gateway),
    processes: Object.keys(others).length + 1,
  };
}

function reportOf(outcomes, faults, samples, durationMs) {
  const failed = outcomes.filter(({ error }) => error).map((each) => ({ ...each, cause: causeOf(each, faults) }));
  const unexplained = failed.filter(({ cause }) => cause === UNEXPLAINED);
  const corrupted = outcomes.filter((each) => each.corrupted);
  const kinds = ['request', 'download', 'websocket', 'udp'];
  const row = (title, list) => [title, ...kinds.map((kind) => list.filter((each) => each.kind === kind).length)];
  const causes = [...new Set([...failed.map(({ cause }) => cause).sort(), UNEXPLAINED])];
  const growth = growthOf(samples);
  const overTime = Array.from({ length: ROWS }, (_, index) =>
    samples.filter(({ ms }) => Math.floor((ms * ROWS) / durationMs) === index),
  )
    .filter(({ length }) => length > 0)
    .map((part) => [
      fixed(part.at(-1).ms / 60_000, 1),
      ...['memoryMb', 'descriptors', 'gatewayMb', 'gatewayDescriptors', 'processes'].map((key) =>
        fixed(median(part.map((sample) => sample[key]))),
      ),
    ]);
  const tables = [
    {
      title: `Connections under ${faults.length} faults`,
      columns: ['', 'TLS requests', 'Downloads', 'WebSockets', 'UDP exchanges'],
      rows: [
        row('all', outcomes),
        row('corrupted', corrupted),
        row(
          'answered at a later try',
          outcomes.filter(({ lost, error }) => lost > 0 && !error),
        ),
        ...causes.map((cause) =>
          row(
            `failed: ${cause}`,
            failed.filter((each) => each.cause === cause),
          ),
        ),
      ],
    },
    {
      title: 'Medians over time',
      columns: ['Up to minute', 'Supervisor, MB', 'its descriptors', 'Gateway, MB', 'its descriptors', 'Processes'],
      rows: overTime,
    },
    {
      title: 'The supervisor in the second half',
      columns: ['', 'Third quarter', 'Last quarter'],
      rows: [
        ['Memory, MB', ...growth.memory.map((value) => fixed(value, 1))],
        ['Descriptors', ...growth.descriptors],
      ],
    },
  ];
  const before = ({ startedAt, endedAt }) =>
    faults
      .filter(({ at, until }) => at < endedAt && until > startedAt - 5000)
      .map(({ name, time, at }) => `${name} at ${time}, ${fixed(at - startedAt)} ms after its start`);
  const problems = [
    ...corrupted.map(({ kind }) => `a ${kind} was corrupted`),
    ...unexplained.map(
      (each) =>
        `a ${each.kind} failed after ${fixed(each.endedAt - each.startedAt)} ms (${each.error}; ${each.answeredAt ? `answered by ${each.carrier}` : 'unanswered'}), near: ${before(each).join('; ') || 'no fault'}`,
    ),
    ...(durationMs >= JUDGED_FROM_MS && !growth.isFlat ? ['the supervisor grew in the second half'] : []),
  ];
  return { tables, problems };
}
