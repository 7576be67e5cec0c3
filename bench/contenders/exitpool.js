import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { coreBinary, prepareCluster, ROOT } from '../../test/lab/index.js';
import { processesNaming } from '../../test/lab/processes.js';
import { linkTo } from '../tools/servers.js';
import { childrenOf, kindOf } from '../tools/usage.js';

export const isServing = ({ status }) => status === 'running' || status === 'standby';

/** A cluster that has not been started, at its defaults but for the lab's URLs and `profile`. */
export async function prepareExitpool(lab, runtime, profile) {
  // The size is that of the default URL.
  const speedTest = { url: lab.origin.url('/bytes/1000000') };
  // The lab turns affinity off, and this puts the default back.
  const pools = { ...profile.pools, default: { affinity: undefined, ...profile.pools?.default } };
  const cluster = await prepareCluster(lab, { runtime, profile: { speedTest, ...profile, pools } });
  let closing;
  const { close } = cluster;
  return Object.assign(cluster, { close: () => (closing ??= close()) });
}

export async function supervisorOf(cluster) {
  return (await processesNaming(`up --profile ${cluster.profilePath}`))[0].pid;
}

/** Natively Xray is at hand, unless `core` is 'v2ray'. */
export const exitpool = ({ mux, core = 'xray', ...profile } = {}) => ({
  hasExits: true,
  version: async () => JSON.parse(await readFile(join(ROOT, 'package.json'), 'utf8')).version,
  async start(lab, { servers, runtime, healthUrl, health, exits, isHasty }) {
    const upstreams = servers.map((server) => ({ link: linkTo(server), mux }));
    const binaries = runtime === 'native' && core === 'xray' ? { xray: await coreBinary('xray') } : undefined;
    const sized = exits && { pools: { default: { ...profile.pools?.default, exits } } };
    const settings = { upstreams, binaries, health: { url: healthUrl, ...health }, ...profile, ...sized };
    const cluster = await prepareExitpool(lab, runtime, settings);
    await cluster.start({ exits: isHasty ? 0 : (exits ?? servers.length) });
    const tested = async () => isHasty || (await cluster.nodes()).every((node) => node.download_mbps !== null);
    await cluster.until(tested, { what: 'the first speed tests', timeoutMs: 60_000, everyMs: 200 });
    let thaw;
    return {
      cluster,
      socks: cluster.socks,
      processes: () => processesOf(cluster),
      async killExits(dying) {
        const nodes = (await cluster.nodes()).filter((node) => dying.some(({ name }) => name === node.name));
        await Promise.all(nodes.map(({ slot }) => cluster.kill(slot)));
      },
      async freeze(part, server) {
        const { slot } = (await cluster.nodes()).find(({ name }) => name === server.name);
        const name = { proxy: 'gateway', exit: slot }[part] ?? part;
        if (name === 'haproxy') process.kill(await workerOf(cluster), 'SIGSTOP');
        else await cluster.kill(name, 'SIGSTOP');
        if (name === 'supervisor') thaw = () => cluster.kill(name, 'SIGCONT');
      },
      verdict: async () => (thaw ? undefined : (await cluster.api('GET', '/api/overview')).body.verdict),
      ejections: async () => (await cluster.log()).match(/ is down: | takes no new connections: /g)?.length ?? 0,
      log: cluster.log,
      close: async () => (await thaw?.(), cluster.close()),
    };
  },
});

export async function processesOf(cluster) {
  const processes = await cluster.processes();
  if (cluster.runtime === 'compose')
    return Object.fromEntries(
      Object.entries(processes).flatMap(([name, pid]) =>
        familyOf(pid).map((each) => [`${kindOf(name)}-${each}`, each]),
      ),
    );
  return { ...processes, 'haproxy-1': await workerOf(cluster), supervisor: await supervisorOf(cluster) };
}

/** A container's first process may be an init, or HAProxy's master. */
const familyOf = (pid) => [pid, ...childrenOf(pid).flatMap(familyOf)];

async function workerOf(cluster) {
  const lastOf = (pid) => childrenOf(pid).map(lastOf).at(-1) ?? pid;
  return lastOf((await cluster.processes()).haproxy);
}
