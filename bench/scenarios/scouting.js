/** Finding the few live upstreams among many dead ones, at the start and after deaths. */
import { carrier, sha256 } from '../../test/lab/index.js';
import { isServing, prepareExitpool } from '../contenders/exitpool.js';
import { atRate, newSite } from '../tools/load.js';
import { progress, spread } from '../tools/report.js';
import { behindFaults, linkTo } from '../tools/servers.js';

export const upstreams = 10;
export const contenders = ['exitpool'];

const EXITS = 4;
const WAITING = { timeoutMs: 180_000, everyMs: 100 };
const STEPS = {
  start: 'From the launch to four serving exits',
  one: 'From one exit marked dead to its replacement serving',
  all: 'From the first of four marked dead to four replacements serving',
};

export async function run(lab, { rounds, quick, runtime }) {
  const deadOfEachKind = quick ? 10 : 95;
  const dead = [...(await lab.deadLinks(deadOfEachKind)), ...(await lab.deadLinks(deadOfEachKind, 'silent'))];
  const samples = [];
  for (let round = 0; round < rounds; round++) {
    progress(`scouting, round ${round + 1}`);
    const servers = await behindFaults(lab);
    // Links hold random ids, so their hashes shuffle them.
    const place = (link) => sha256([link, String(round)]);
    const links = [...dead, ...servers.map(linkTo)].sort((a, b) => place(a).localeCompare(place(b)));
    const cluster = await prepareExitpool(lab, runtime, { upstreams: links });
    const launchedAt = performance.now();
    await cluster.launch();
    await cluster.until(async () => (await servingNames(cluster)).length >= EXITS, WAITING);
    const start = (performance.now() - launchedAt) / 1000;
    const one = await replace(1, { lab, cluster, servers });
    const all = await replace(EXITS, { lab, cluster, servers });
    samples.push({ start, one, all, log: await cluster.log() });
    await cluster.close();
  }
  const seconds = (step) => samples.map((sample) => sample[step]);
  const rows = Object.entries(STEPS).map(([step, label]) => [label, spread(seconds(step), 1)]);
  const title = `Scouting: ${dead.length + upstreams} upstreams, ${dead.length} dead`;
  return { tables: [{ title, columns: ['Step', 'Seconds'], rows }], samples };
}

const servingNames = async (cluster) => (await cluster.nodes()).filter(isServing).map(({ name }) => name);

async function replace(count, { lab, cluster, servers }) {
  const dying = (await servingNames(cluster)).slice(0, count);
  for (const { name, fault } of servers) if (dying.includes(name)) fault.drop();
  let going = true;
  // Traffic gets a death noticed long before the next check does.
  const visit = () => carrier(cluster.socks, lab.origin.url('/who', newSite()), { timeoutMs: 2000 });
  const traffic = atRate(10, () => going, visit);
  let markedAt;
  try {
    await cluster.until(async () => {
      const serving = await servingNames(cluster);
      if (dying.some((name) => !serving.includes(name))) markedAt ??= performance.now();
      return markedAt && serving.filter((name) => !dying.includes(name)).length >= EXITS;
    }, WAITING);
    return (performance.now() - markedAt) / 1000;
  } finally {
    going = false;
    await traffic;
  }
}
