/** Upstreams die under a steady flow of new TLS connections. */
import { setTimeout as sleep } from 'node:timers/promises';
import { CONTENDERS, startContender } from '../contenders/index.js';
import { atRate, newSite } from '../tools/load.js';
import { fixed, mean, median, progress, rotated, sum } from '../tools/report.js';
import { behindFaults } from '../tools/servers.js';
import { startTlsSite } from '../tools/tls-site.js';
import { meterCpu } from '../tools/usage.js';

export const upstreams = 4;
export const contenders = ['exitpool', 'classic', 'v2ray', 'sing-box', 'xray', 'mihomo'];
export const anyContender = true;

const PER_SECOND = 20;
const FULL = { beforeMs: 4000, afterMs: 15_000, keepMs: 10_000, patienceMs: 10_000, lastEchoMs: 2000 };
const QUICK = { beforeMs: 1000, afterMs: 1000, keepMs: 1500, patienceMs: 2500, lastEchoMs: 1000 };
/** A run mostly waits, so two share their time. More can saturate two cores, and then every wait is the rig's. */
const TOGETHER = 2;

const FAULTS = ['drop', 'reset', 'hollow', 'kill'];
const CASES = [
  ...FAULTS.map((fault) => ({ fault, dying: 1, delayMs: 0 })),
  ...FAULTS.map((fault) => ({ fault, dying: 1, delayMs: 200 })),
  ...FAULTS.map((fault) => ({ fault, dying: 3, delayMs: 0 })),
  ...['drop', 'hollow'].map((fault) => ({ fault, dying: 3, delayMs: 200 })),
];

const nameOf = ({ fault, dying, delayMs }) => `${fault}, ${dying} of 4${delayMs ? `, +${delayMs} ms` : ''}`;

function takesPart(name, { fault, dying, delayMs }) {
  if (dying > 1 || delayMs > 0) return name.startsWith('exitpool');
  return fault !== 'kill' || CONTENDERS[name].hasExits;
}

export async function run(lab, { contenders, rounds, quick, runtime, faults = /./, together = TOGETHER }) {
  const site = await startTlsSite(lab);
  const cases = quick ? [CASES[0], CASES[3], CASES.at(-1)] : CASES.filter((each) => faults.test(nameOf(each)));
  const runs = cases.flatMap((each) =>
    contenders.filter((name) => takesPart(name, each)).map((name) => ({ ...each, name, results: [] })),
  );
  for (let round = 0; round < rounds; round++) {
    const queue = rotated(runs, round);
    while (queue.length > 0) {
      progress(`failover, round ${round + 1}: ${queue.length} runs to go`);
      await runTogether(lab, queue.splice(0, together), { site, runtime, timing: quick ? QUICK : FULL });
    }
  }
  return { tables: [tableOf(runs)], samples: runs };
}

async function runTogether(lab, runs, { site, runtime, timing }) {
  const started = [];
  // One by one, since a busy machine would skew the round trips and speeds that they measure first.
  for (const run of runs) {
    const servers = await behindFaults(lab);
    for (const { fault } of servers) fault.delay(run.delayMs);
    started.push({ run, servers, contender: await startContender(run.name, lab, { servers, runtime }) });
  }
  const [cpu, startedAt] = [meterCpu({ generator: process.pid }), performance.now()];
  await Promise.all(
    started.map(async (each, index) => {
      await sleep((index * 1000) / PER_SECOND / runs.length);
      each.run.results.push({ ...(await measure(each, site, timing)), log: await each.contender.log?.() });
    }),
  );
  progress(
    `the load generator used ${fixed((cpu().generator * 100_000) / (performance.now() - startedAt))}% of a core`,
  );
  await Promise.all(started.map(({ contender }) => contender.close()));
}

async function measure({ run, servers, contender }, site, timing) {
  const visits = [];
  const total = ((timing.beforeMs + timing.afterMs) * PER_SECOND) / 1000;
  const traffic = atRate(
    PER_SECOND,
    (index) => index < total,
    (index) => visit((visits[index] = { host: newSite() }), contender.socks, site, timing),
  );
  await sleep(timing.beforeMs);
  // Some contenders use one upstream at a time, so the fault goes where the traffic is.
  const answered = visits.filter(({ carrier }) => carrier);
  const carried = ({ number }) => answered.filter(({ carrier }) => carrier === number).length;
  const dead = servers.toSorted((a, b) => carried(b) - carried(a)).slice(0, run.dying);
  const faultAt = performance.now();
  if (run.fault === 'kill') await contender.killExits(dead);
  else for (const { fault } of dead) fault[run.fault]();
  // An answer that had passed the fault just before is still on its way to the client.
  const settledAt = performance.now() + 100;
  await traffic;

  const early = visits.filter(({ answeredAt }) => answeredAt < settledAt);
  const onDead = early.filter(({ carrier }) => dead.some(({ number }) => number === carrier));
  const elsewhere = early.filter((each) => !onDead.includes(each) && each.answeredAt < faultAt);
  const exposed = visits.filter((each) => !onDead.includes(each) && !elsewhere.includes(each));
  const failed = (list) => list.filter(({ ok }) => !ok);
  const waits = exposed.filter((each) => each.answeredAt).map((each) => each.answeredAt - each.startedAt);
  return {
    share: sum(dead.map(carried)) / answered.length,
    exposed: exposed.length,
    failed: failed(exposed).length,
    failedAtMs: failed(exposed).map(({ startedAt }) => Math.round(startedAt - faultAt)),
    waitsMs: visits.map(({ startedAt, answeredAt }) => Math.round(answeredAt - startedAt)),
    usualMs: median(answered.map(({ startedAt, answeredAt }) => answeredAt - startedAt)),
    slowestMs: Math.max(...waits),
    lostOnDead: failed(onDead).length,
    lostElsewhere: failed(elsewhere).length,
  };
}

/** A handshake and an echo; then silence, and one more echo. */
async function visit(record, socks, site, { keepMs, patienceMs, lastEchoMs }) {
  record.startedAt = performance.now();
  async function echoTwice({ socket, next, ended, carrier }) {
    Object.assign(record, { answeredAt: performance.now(), carrier });
    socket.write('first');
    await next('data');
    await Promise.race([sleep(Math.max(0, record.startedAt + keepMs - performance.now())), ended]);
    socket.write('last');
    await next('data', AbortSignal.timeout(lastEchoMs));
    return true;
  }
  record.ok = await site.visit(socks, record.host, patienceMs, echoTwice).catch(() => false);
}

function tableOf(runs) {
  const rows = runs.map(({ name, results, ...fault }) => {
    const all = (key) => results.map((result) => result[key]);
    return [
      nameOf(fault),
      name,
      `${fixed(100 * mean(all('share')))}%`,
      `${sum(all('failed'))} of ${sum(all('exposed'))}`,
      fixed(median(all('usualMs'))),
      fixed(Math.max(...all('slowestMs'))),
      sum(all('lostOnDead')),
      sum(all('lostElsewhere')),
    ];
  });
  const columns = [
    'Fault',
    'Contender',
    'Traffic on the dead',
    'Failed, of the unanswered',
    'Usual answer, ms',
    'Slowest, ms',
  ];
  return { title: 'Failover', columns: [...columns, 'Lost, answered by the dead', 'Lost, answered by others'], rows };
}
