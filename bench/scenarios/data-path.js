/** What the path costs when nothing fails. No fault proxy is in it. */
import { setTimeout as sleep } from 'node:timers/promises';
import { ignore } from '../../test/lab/sockets.js';
import { processesNaming } from '../../test/lab/processes.js';
import { startContender } from '../contenders/index.js';
import { clientHello, inParallel, Stream } from '../tools/load.js';
import { fixed, mean, median, progress, rotated, spread, sum } from '../tools/report.js';
import { kindOf, megabytes, meterCpu, totalMegabytes } from '../tools/usage.js';
import { startRawOrigin } from '../tools/origin.js';

export const upstreams = 4;
export const rounds = 3;
export const anyContender = true;
export const contenders = [
  ...['exitpool', 'exitpool-v2ray', 'exitpool-mux', 'classic', 'classic-no-mux'],
  ...['v2ray', 'sing-box', 'xray', 'mihomo'],
];

export const FULL = { warmMs: 300, measureMs: 1700, samples: 100, held: 5000, quietMs: 30_000 };
export const QUICK = { warmMs: 50, measureMs: 300, samples: 10, held: 100, quietMs: 0 };
const [STREAMS, DIALLERS] = [4, 32];
const PING = Buffer.alloc(64);

export async function run(lab, { contenders, rounds, quick }) {
  const origin = await startRawOrigin(lab);
  const setting = { ...(quick ? QUICK : FULL), ports: origin.ports, hello: await clientHello() };
  const servers = await processesNaming(`${lab.folder}/upstream-`);
  const rig = Object.fromEntries(servers.map(({ pid }, index) => [`upstream-${index}`, pid]));
  Object.assign(rig, { origin: origin.pid, generator: process.pid });
  const samples = Object.fromEntries(contenders.map((name) => [name, { latency: [], bulk: [], rate: [] }]));

  const running = [];
  for (const name of contenders) running.push(await startContender(name, lab));
  for (const [kind, measure] of Object.entries({ latency, bulk, rate })) {
    for (let round = 0; round < rounds; round++) {
      progress(`data path: ${kind}, round ${round + 1}`);
      for (const { name, socks, processes } of rotated(running, round))
        samples[name][kind].push(await measure(socks, setting, { ...(await processes()), ...rig }));
    }
  }
  await Promise.all(running.map((contender) => contender.close()));

  // New processes, since the others keep memory from the runs above.
  for (const name of contenders) {
    progress(`data path: memory of ${name}`);
    const contender = await startContender(name, lab);
    samples[name].memory = await memory(contender, setting);
  }
  const tables = [speedTable(samples), memoryTable(samples, setting), cpuTable(samples), ...ratioTables(samples)];
  return { tables, samples };
}

async function openEcho(socks, { ports, hello }) {
  const stream = await Stream.open(socks, ports.echo);
  await stream.exchange(hello);
  return stream;
}

export async function latency(socks, setting) {
  const [newMs, openMs] = [[], []];
  for (let sample = 0; sample < setting.samples; sample++) {
    let startedAt = performance.now();
    // The servers refuse a few connections in a thousand, which `rate` counts.
    const stream = await openEcho(socks, setting).catch(ignore);
    if (!stream) continue;
    newMs.push(performance.now() - startedAt);
    for (let request = 0; request < 3; request++) {
      startedAt = performance.now();
      await stream.exchange(PING);
      openMs.push(performance.now() - startedAt);
    }
    stream.close();
  }
  return { newMs: median(newMs), openMs: median(openMs) };
}

/** How fast `count()` grows after the warm-up, and the CPU that this takes. */
async function observe(count, { warmMs, measureMs }, processes) {
  await sleep(warmMs);
  const [before, startedAt, cpu] = [count(), performance.now(), meterCpu(processes)];
  await sleep(measureMs);
  const amount = count() - before;
  return { amount, perSecond: (amount * 1000) / (performance.now() - startedAt), cpu: cpu() };
}

export async function bulk(socks, setting, processes) {
  const streams = await inParallel(STREAMS, () => Stream.open(socks, setting.ports.bulk));
  await Promise.all(streams.map((stream) => stream.exchange(setting.hello, 1)));
  const result = await observe(() => sum(streams.map(({ received }) => received)), setting, processes);
  for (const stream of streams) stream.close();
  await untilQuiet(processes);
  return result;
}

export async function rate(socks, setting, processes) {
  let [done, failed, going] = [0, 0, true];
  const diallers = inParallel(DIALLERS, async () => {
    while (going) {
      const stream = await openEcho(socks, setting).catch(ignore);
      stream?.close();
      if (stream) done += 1;
      else failed += 1;
    }
  });
  const result = await observe(() => done, setting, processes);
  going = false;
  await diallers;
  await untilQuiet(processes);
  return { ...result, failed };
}

/** Cores go on working for closed connections, which must not be at the next contender's cost. */
async function untilQuiet(processes) {
  for (let tries = 0; tries < 60; tries++) {
    const cpu = meterCpu(processes);
    await sleep(100);
    if (sum(Object.values(cpu())) < 0.025) return;
  }
}

async function memory(contender, setting) {
  const processes = await contender.processes();
  const started = memoryOf(processes);
  // A cluster has just scouted and run its speed tests.
  if (contender.cluster) await sleep(setting.quietMs);
  const idle = memoryOf(processes);
  const streams = [];
  let [opened, echoed] = [0, 0];
  await inParallel(DIALLERS, async () => {
    while (opened++ < setting.held) await openEcho(contender.socks, setting).then((each) => streams.push(each), ignore);
  });
  const unchecked = [...streams];
  await inParallel(DIALLERS, async () => {
    for (let stream; (stream = unchecked.pop());) await stream.exchange(PING).then(() => (echoed += 1), ignore);
  });
  const loaded = memoryOf(processes);
  await contender.close();
  for (const stream of streams) stream.close();
  return { started, idle, loaded, echoed };
}

function memoryOf(processes) {
  const byKind = {};
  for (const [name, pid] of Object.entries(processes))
    byKind[kindOf(name)] = (byKind[kindOf(name)] ?? 0) + megabytes(pid, 'RssAnon');
  return { byKind, privateMb: sum(Object.values(byKind)), residentMb: totalMegabytes(processes) };
}

const each = (list, key) => list.map((sample) => sample[key]);

function speedTable(samples) {
  const latencyCell = (own, key) => {
    const ms = median(each(own, key));
    const added = samples.xray && ms - median(each(samples.xray.latency, key));
    return fixed(ms, 2) + (added ? ` (${added > 0 ? '+' : ''}${fixed(added, 2)})` : '');
  };
  const rows = Object.entries(samples).map(([name, { bulk, rate, latency }]) => {
    const gigabits = bulk.map(({ perSecond }) => (perSecond * 8) / 1e9);
    const connections = [spread(each(rate, 'perSecond')), sum(each(rate, 'failed'))];
    return [name, spread(gigabits, 2), ...connections, latencyCell(latency, 'newMs'), latencyCell(latency, 'openMs')];
  });
  const latencies = ['New connection, ms (over Xray)', 'Request, ms (over Xray)'];
  return { title: 'Data path', columns: ['Contender', 'Bulk, Gbit/s', 'Connections/s', 'Failed', ...latencies], rows };
}

function memoryTable(samples, { held }) {
  const cell = ({ privateMb, residentMb }) => `${fixed(privateMb)} (${fixed(residentMb)})`;
  const rows = Object.entries(samples).map(
    ([
      name,
      {
        memory: { started, idle, loaded, echoed },
      },
    ]) => {
      const kinds = Object.keys(idle.byKind).map(
        (kind) => `${kind} ${fixed(idle.byKind[kind])} and ${fixed(loaded.byKind[kind])}`,
      );
      return [
        name,
        cell(started),
        cell(idle),
        cell(loaded),
        fixed(((loaded.privateMb - idle.privateMb) * 1000) / echoed),
        echoed,
        kinds.join(', '),
      ];
    },
  );
  const columns = [
    'Contender',
    'Just started',
    'Idle',
    `With ${held} open`,
    'Per connection, kB',
    'Still echoing',
    'By process',
  ];
  return { title: 'Private (and resident) memory, MB', columns, rows };
}

/** Each round is compared with the same round of the other, since the machine's speed drifts. */
function ratioTables({ exitpool, xray, mihomo }) {
  if (!exitpool || !xray || !mihomo) return [];
  const ratios = (kind, other) =>
    spread(
      exitpool[kind].map(({ perSecond }, round) => perSecond / other[kind][round].perSecond),
      2,
    );
  const added = exitpool.latency.map(({ newMs }, round) => newMs - xray.latency[round].newMs);
  const loaded = (key) => fixed(exitpool.memory.loaded[key] / mihomo.memory.loaded[key], 2);
  const rows = [
    ["Bulk, over Xray's", ratios('bulk', xray)],
    ["Bulk, over mihomo's", ratios('bulk', mihomo)],
    ["Connections a second, over Xray's", ratios('rate', xray)],
    ["Added to a new connection, ms beyond Xray's", spread(added, 2)],
    ["Private (and resident) memory under load, over mihomo's", `${loaded('privateMb')} (${loaded('residentMb')})`],
  ];
  return [{ title: 'exitpool beside the others', columns: ['Measure', 'Result'], rows }];
}

function cpuTable(samples) {
  const cell = (runs, unit) =>
    Object.keys(runs[0].cpu)
      .map((kind) => `${kind} ${fixed(mean(runs.map(({ cpu, amount }) => (cpu[kind] * unit) / amount)), 2)}`)
      .join(', ');
  const rows = Object.entries(samples).map(([name, { bulk, rate }]) => [name, cell(bulk, 1e9), cell(rate, 1000)]);
  return { title: 'CPU seconds by process', columns: ['Contender', 'Per GB', 'Per 1,000 connections'], rows };
}
