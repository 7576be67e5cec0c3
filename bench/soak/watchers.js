/** Looks at the cluster all through the soak, as an open dashboard, Prometheus and `top` would. */
import { readdirSync } from 'node:fs';
import { loadavg } from 'node:os';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { ignore } from '../../test/lab/sockets.js';
import { isServing } from '../contenders/exitpool.js';
import { megabytes } from '../tools/usage.js';
import { findProcesses } from './processes.js';

export const WATCHED = ['supervisor', 'gateway', 'haproxy'];

/** `exits` tells which run, by the supervisor's latest word. `stop` gives all that was seen. */
export async function startWatchers({ cluster, servers }) {
  const seen = { verdicts: [], sizes: [], lags: [] };
  const byName = new Map(servers.map((server) => [server.name, server]));
  let [nodes, isStopped] = [[], false];
  const all = (pool) => nodes.filter((node) => node.pool === pool);
  const exits = { all, of: (pool) => all(pool).filter(isServing) };

  async function readVerdict() {
    const at = performance.now();
    const [{ body }, listed] = await Promise.all([cluster.api('GET', '/api/alerts'), cluster.nodes()]);
    nodes = listed.map((node) => ({ ...node, server: byName.get(node.name) }));
    const pools = body.verdict.pools.map(({ name, level, text }) => {
      const serving = exits.of(name).map(({ server }) => server.number);
      return [name, { level, text, serving }];
    });
    const alerts = body.alerts.map(({ key, kind, message }) => ({ key, kind, message }));
    seen.verdicts.push({ at, until: performance.now(), pools: Object.fromEntries(pools), alerts });
  }

  async function readSizes() {
    const { count, ...pids } = await findProcesses(cluster);
    const sizes = WATCHED.flatMap((name) => [
      [`${name} MB`, megabytes(pids[name], 'RssAnon')],
      [`${name} descriptors`, readdirSync(`/proc/${pids[name]}/fd`).length],
    ]);
    seen.sizes.push({ at: performance.now(), ...Object.fromEntries(sizes), processes: count });
    await Promise.all(['/api/overview', '/metrics'].map((path) => cluster.admin(path)));
  }

  // The sites, the links' faults and the vendor's proxies all run in this process, so its lag is theirs.
  const delays = monitorEventLoopDelay();
  async function readLag() {
    seen.lags.push({ at: performance.now(), ms: delays.max / 1e6, load: loadavg()[0] });
    delays.reset();
  }

  async function repeat(read, ms) {
    while (!isStopped) await Promise.all([read().catch(ignore), sleep(ms)]);
  }
  await readVerdict();
  delays.enable();
  const loops = [repeat(readVerdict, 1000), repeat(readSizes, 3000), repeat(readLag, 1000)];
  return {
    exits,
    async stop() {
      isStopped = true;
      await Promise.all(loops);
      delays.disable();
      return seen;
    },
  };
}
