import { execa } from 'execa';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { coreBinary, prepareCluster, ROOT } from '../../test/lab/index.js';
import { processesNaming } from '../../test/lab/processes.js';
import { linkTo } from '../tools/servers.js';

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
  async start(lab, { servers, runtime }) {
    const upstreams = servers.map((server) => ({ link: linkTo(server), mux }));
    const binaries = runtime === 'native' && core === 'xray' ? { xray: await coreBinary('xray') } : undefined;
    const cluster = await prepareExitpool(lab, runtime, { upstreams, binaries, ...profile });
    await cluster.start({ exits: servers.length });
    const tested = async () => (await cluster.nodes()).every((node) => node.download_mbps !== null);
    await cluster.until(tested, { what: 'the first speed tests', timeoutMs: 60_000, everyMs: 200 });
    return {
      cluster,
      socks: cluster.socks,
      processes: () => processesOf(cluster),
      async killExits(dying) {
        const nodes = (await cluster.nodes()).filter((node) => dying.some(({ name }) => name === node.name));
        await Promise.all(nodes.map(({ slot }) => cluster.kill(slot)));
      },
      ejections: async () => (await cluster.log()).match(/ is down: /g)?.length ?? 0,
      log: cluster.log,
      close: cluster.close,
    };
  },
});

async function processesOf(cluster) {
  const processes = await cluster.processes();
  const { stdout: worker } = await execa('ps', ['-o', 'pid=', '--ppid', processes.haproxy], { reject: false });
  return { ...processes, ...(worker && { 'haproxy-1': parseInt(worker) }), supervisor: await supervisorOf(cluster) };
}
