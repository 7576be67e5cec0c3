/** What a provider's large Clash profile costs, beside a plain cluster on the same servers. */
import { setTimeout as sleep } from 'node:timers/promises';
import { stringify } from 'yaml';
import { imported, proxyOf } from '../../test/config/import/comparison.js';
import { carrier, prepareCluster } from '../../test/lab/index.js';
import { processesOf } from '../contenders/exitpool.js';
import { progress, spread } from '../tools/report.js';
import { totalMegabytes } from '../tools/usage.js';

export const upstreams = 12;
export const contenders = ['exitpool'];
export const rounds = 3;

const [GROUPS, WITH_SERVERS, RULES] = [30, 6, 10_000];

export async function run(lab, { rounds, quick }) {
  const starts = {
    plain: () => prepareCluster(lab, { profile: { pools: undefined } }),
    imported: async () => (await imported(lab, largeProfile(lab))).cluster,
  };
  const samples = { plain: [], imported: [] };
  for (let round = 0; round < rounds; round++) {
    progress(`clash, round ${round + 1}`);
    for (const [name, prepare] of Object.entries(starts)) samples[name].push(await measure(lab, prepare, quick ? 2000 : 30_000));
  }
  const rows = Object.entries(samples).map(([name, results]) => {
    const all = (key) => results.map((result) => result[key]);
    return [name, spread(all('writtenS'), 1), spread(all('servesS'), 1), spread(all('exits')), spread(all('idleMb'))];
  });
  const columns = ['Profile', 'Written, s', 'Serves, s', 'Exits', 'Idle, MB'];
  return { tables: [{ title: `${GROUPS} groups and ${RULES} rules`, columns, rows }], samples };
}

/** No two neighbouring rules can be joined, and none goes direct, so no name leaves the lab. */
function largeProfile(lab) {
  const proxies = lab.upstreams.map((upstream) => proxyOf(upstream, { type: 'vmess', alterId: 0, cipher: 'auto' }));
  const names = proxies.map(({ name }) => name);
  const url = lab.origin.url('/generate_204', '127.0.0.1');
  const tested = Array.from({ length: WITH_SERVERS }, (_, index) => {
    const type = ['url-test', 'fallback', 'load-balance'][index] ?? 'url-test';
    return { name: `♻️ Region ${index}`, type, url, proxies: names.slice(2 * index, 2 * index + 2) };
  });
  const menus = Array.from({ length: GROUPS - WITH_SERVERS }, (_, index) => {
    const regions = tested.map((_, offset) => tested[(index + offset) % WITH_SERVERS].name);
    return { name: `🚀 Service ${index}`, type: 'select', proxies: [...regions, 'DIRECT', ...names] };
  });
  const rules = Array.from({ length: RULES - 1 }, (_, index) => {
    const { name } = menus[index % menus.length];
    return index % 5 ? `DOMAIN-SUFFIX,site-${index}.test,${name}` : `IP-CIDR,10.${index >> 8}.${index & 255}.0/24,${name},no-resolve`;
  });
  return stringify({ proxies, 'proxy-groups': [...menus, ...tested], rules: [...rules, `MATCH,${menus[0].name}`] });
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
