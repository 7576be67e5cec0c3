/** What the supervisor costs with a large inventory and no traffic. */
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort } from '../../test/lab/index.js';
import { startDeadUpstream } from '../../test/lab/upstreams.js';
import { prepareExitpool, supervisorOf } from '../contenders/exitpool.js';
import { startV2ray } from '../contenders/programs.js';
import { progress, spread } from '../tools/report.js';
import { linkTo } from '../tools/servers.js';
import { cpuSeconds, megabytes } from '../tools/usage.js';

export const upstreams = 8;
export const contenders = ['exitpool'];

const TOTAL = 5000;
const FULL = { settleMs: 15_000, measureMs: 60_000 };
const QUICK = { settleMs: 2000, measureMs: 5000 };

export async function run(lab, { rounds, quick }) {
  const secrets = Array.from({ length: TOTAL - upstreams }, () => randomUUID());
  const endpoints = {
    refusing: lab.own(await startDeadUpstream({ kind: 'refusing', name: 'refusing' })),
    answering: await startSharedServer(lab, secrets),
  };
  const samples = { refusing: [], answering: [] };
  for (let round = 0; round < rounds; round++) {
    progress(`footprint, round ${round + 1}`);
    const clusters = {};
    for (const [kind, { host, port }] of Object.entries(endpoints)) {
      const candidates = secrets.map((secret, index) => linkTo({ name: `${kind}-${index}`, host, port, secret }));
      clusters[kind] = await start(lab, candidates);
    }
    const measured = async ([kind, cluster]) => samples[kind].push(await measure(cluster, quick ? QUICK : FULL));
    await Promise.all(Object.entries(clusters).map(measured));
  }
  const rows = Object.entries(samples).map(([kind, results]) => {
    const all = (key) => results.map((result) => result[key]);
    return [kind, spread(all('peakMb')), spread(all('settledMb')), spread(all('own'), 2), spread(all('children'), 2)];
  });
  const columns = ['Candidates', 'Peak, MB', 'Settled, MB', 'Idle, % of a core', 'Its scouting cores, %'];
  return { tables: [{ title: `Supervisor: ${TOTAL} upstreams, ${upstreams} exits`, columns, rows }], samples };
}

/** One server with an account for each candidate. */
async function startSharedServer(lab, secrets) {
  const listen = { host: '127.0.0.1', port: await freePort() };
  const settings = { clients: secrets.map((id) => ({ id, alterId: 0 })) };
  const inbounds = [{ listen: listen.host, port: listen.port, protocol: 'vmess', settings }];
  await startV2ray(
    lab,
    { inbounds, outbounds: [{ protocol: 'freedom', settings: { redirect: '127.0.0.1:0' } }] },
    listen,
  );
  return listen;
}

async function start(lab, candidates) {
  // The lower tier spares the search for eight among thousands, which the scouting scenario measures.
  const preferred = lab.links().map((link) => ({ link, tier: 0 }));
  const profile = { upstreams: [...preferred, ...candidates], pools: { default: { exits: upstreams } } };
  const cluster = await prepareExitpool(lab, 'native', profile);
  await cluster.start({ exits: upstreams });
  return cluster;
}

async function measure(cluster, { settleMs, measureMs }) {
  const pid = await supervisorOf(cluster);
  await sleep(settleMs);
  const before = cpuSeconds(pid);
  await sleep(measureMs);
  const after = cpuSeconds(pid);
  const percent = (key) => ((after[key] - before[key]) * 100_000) / measureMs;
  const memory = { peakMb: megabytes(pid, 'VmHWM'), settledMb: megabytes(pid) };
  await cluster.close();
  return { ...memory, own: percent('own'), children: percent('children') };
}
