/** A pool of `exits: all` over a vendor's list, beside a four-exit pool on the same proxies. */
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { carrier, coreBinary } from '../../test/lab/index.js';
import { prepareExitpool, processesOf } from '../contenders/exitpool.js';
import { forkCrowd } from '../tools/crowd.js';
import { clientHello } from '../tools/load.js';
import { startRawOrigin } from '../tools/origin.js';
import { fixed, median, progress, rotated, spread, sum } from '../tools/report.js';
import { kindOf, megabytes, meterCpu } from '../tools/usage.js';
import { FULL, QUICK, rate } from './data-path.js';

export const upstreams = 0;
export const contenders = ['exitpool'];
export const anyContender = true;
export const rounds = 9;

const PLANS = {
  full: { sizes: [100, 1000], settleMs: 20_000, idleMs: 30_000, ...FULL },
  quick: { sizes: [20], settleMs: 0, idleMs: 1000, ...QUICK },
};

const ROWS = {
  'Until all that work serve, s': ({ servingS }) => fixed(servingS, 1),
  'Core processes': ({ cores }) => cores,
  'Private memory when idle, MB': ({ memory }) => byKind(memory, 0),
  'Idle, % of a core': ({ cpu }) => byKind(cpu, 1),
  'Connections to the proxies in an idle minute': ({ checks }) => fixed(checks),
  'Addresses used by as many connections in turn as work': ({ addresses, live }) => `${addresses} of ${live}`,
  'Connections/s': ({ rates }) => spread(rates.all),
  'Connections/s of four exits': ({ rates }) => spread(rates.four),
  'The first over the second, round by round': ({ rates }) => spread(ratiosOf(rates), 2),
  'Failed in those runs': ({ failed }) => failed,
  'Private memory after them, MB': ({ loaded }) => byKind(loaded, 0),
  'GET /api/overview, ms': ({ overviewMs }) => fixed(overviewMs),
};

export async function run(lab, { contenders: names, quick, ...options }) {
  const plan = { ...PLANS[quick ? 'quick' : 'full'], ...options };
  const sizes = process.env.CROWD_SIZES?.split(',').map(Number) ?? plan.sizes;
  // No core passes a client's close on to a SOCKS or HTTP proxy, so the site closes, as one does after TLS has ended.
  const ports = { echo: (await startRawOrigin(lab)).ports.once };
  const setting = { ...plan, ports, hello: await clientHello() };
  const samples = {};
  for (const name of names)
    for (const size of sizes) samples[`${name}, ${size}`] = await measure(lab, name, size, setting);
  const rows = Object.entries(ROWS).map(([label, cell]) => [label, ...Object.values(samples).map(cell)]);
  return { tables: [{ title: 'A crowd of proxies', columns: ['Measure', ...Object.keys(samples)], rows }], samples };
}

async function measure(lab, contender, size, setting) {
  progress(`crowd: ${contender} with ${size}`);
  const crowd = await forkCrowd(lab, size);
  const start = (links, exits, serving) => startPool(lab, { contender, links, exits, serving, ...setting });
  const all = await start(crowd.links, 'all', crowd.live.length);
  const { cluster } = all;
  await sleep(setting.settleMs);
  const processes = await processesOf(cluster);
  const [meter, before] = [meterCpu(processes), await crowd.connections()];
  await sleep(setting.idleMs);
  const cpu = Object.entries(meter()).map(([kind, seconds]) => [kind, (seconds * 100_000) / setting.idleMs]);
  const checks = (((await crowd.connections()) - before) * 60_000) / setting.idleMs;
  const memory = memoryOf(processes);

  const carriers = new Set();
  for (let turn = 0; turn < crowd.live.length; turn++) carriers.add(await carrier(cluster.socks, lab.origin.url()));
  carriers.delete(undefined);

  const pools = { all, four: await start(crowd.live.slice(0, 4), 4, 4) };
  const rates = { all: [], four: [] };
  let failed = 0;
  for (let round = 0; round < setting.rounds; round++)
    for (const [name, { cluster: each }] of rotated(Object.entries(pools), round)) {
      const result = await rate(each.socks, setting, await processesOf(each));
      rates[name].push(result.perSecond);
      if (name === 'all') failed += result.failed;
    }
  const sample = {
    ...{ servingS: all.servingS, live: crowd.live.length, addresses: carriers.size, checks, memory, rates, failed },
    cores: Object.keys(await cluster.processes()).filter((name) => ['core', 'exit'].includes(kindOf(name))).length,
    cpu,
    loaded: memoryOf(await processesOf(cluster)),
    overviewMs: await timeOverview(cluster),
    log: await cluster.log(),
  };
  await Promise.all(Object.values(pools).map((each) => each.cluster.close()));
  return sample;
}

async function startPool(lab, { contender, runtime, links, exits, serving }) {
  const file = join(lab.folder, `vendor-${links.length}.txt`);
  await writeFile(file, links.join('\n'));
  const binaries = runtime === 'native' && contender === 'exitpool' ? { xray: await coreBinary('xray') } : undefined;
  const pools = { default: { exits, affinity: 'none' } };
  const cluster = await prepareExitpool(lab, runtime, { upstreams: [], subscriptions: [{ file }], binaries, pools });
  const startedAt = performance.now();
  await cluster.launch();
  const isServing = async () => {
    const { body } = await cluster.api('GET', '/api/overview').catch(() => ({}));
    return body?.pools?.[0].census.statuses.running >= serving;
  };
  await cluster.until(isServing, { what: `${serving} exits`, timeoutMs: 300_000, everyMs: 1000 });
  return { cluster, servingS: (performance.now() - startedAt) / 1000 };
}

async function timeOverview(cluster) {
  const times = [];
  for (let count = 0; count < 5; count++) {
    // Each is asked after another turn, as a dashboard's requests are.
    await sleep(1100);
    const startedAt = performance.now();
    await cluster.api('GET', '/api/overview');
    times.push(performance.now() - startedAt);
  }
  return median(times);
}

const ratiosOf = ({ all, four }) => all.map((each, round) => each / four[round]);

const memoryOf = (processes) =>
  Object.entries(processes).map(([name, pid]) => [kindOf(name), megabytes(pid, 'RssAnon')]);

/** The total of `[kind, value]` pairs, and each kind's part. */
function byKind(pairs, digits) {
  const of = (wanted) =>
    fixed(sum(pairs.flatMap(([kind, value]) => (!wanted || kind === wanted ? value : []))), digits);
  return `${of()} (${[...new Set(pairs.map(([kind]) => kind))].map((kind) => `${kind} ${of(kind)}`).join(', ')})`;
}
