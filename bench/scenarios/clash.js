/** What a provider's large Clash profile costs, beside a plain cluster on the same servers. */
import { setTimeout as sleep } from 'node:timers/promises';
import { imported } from '../../test/config/import/comparison.js';
import { GROUPS, largeProfile, RULES } from '../../test/config/import/large.js';
import { carrier, prepareCluster } from '../../test/lab/index.js';
import { processesOf } from '../contenders/exitpool.js';
import { progress, spread } from '../tools/report.js';
import { totalMegabytes } from '../tools/usage.js';

export const upstreams = 12;
export const contenders = ['exitpool'];
export const rounds = 3;

const VMESS = { type: 'vmess', alterId: 0, cipher: 'auto' };

export async function run(lab, { rounds, quick }) {
  const starts = {
    plain: () => prepareCluster(lab, { profile: { pools: undefined } }),
    imported: async () => (await imported(lab, largeProfile(lab, VMESS))).cluster,
  };
  const samples = { plain: [], imported: [] };
  for (let round = 0; round < rounds; round++) {
    progress(`clash, round ${round + 1}`);
    for (const [name, prepare] of Object.entries(starts))
      samples[name].push(await measure(lab, prepare, quick ? 2000 : 30_000));
  }
  const rows = Object.entries(samples).map(([name, results]) => {
    const all = (key) => results.map((result) => result[key]);
    return [name, spread(all('writtenS'), 1), spread(all('servesS'), 1), spread(all('exits')), spread(all('idleMb'))];
  });
  const columns = ['Profile', 'Written, s', 'Serves, s', 'Exits', 'Idle, MB'];
  return { tables: [{ title: `${GROUPS} groups and ${RULES} rules`, columns, rows }], samples };
}

async function measure(lab, prepare, settleMs) {
  const startedAt = performance.now();
  const seconds = () => (performance.now() - startedAt) / 1000;
  const cluster = await prepare();
  const writtenS = seconds();
  await cluster.launch();
  await cluster.until(() => carrier(cluster.socks, lab.origin.url()), { what: 'an answer', timeoutMs: 60_000 });
  const servesS = seconds();
  await sleep(settleMs);
  const [{ length: exits }, idleMb] = [await cluster.nodes(), totalMegabytes(await processesOf(cluster))];
  await cluster.stop();
  return { writtenS, servesS, exits, idleMb };
}
