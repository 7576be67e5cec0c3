/** Asks the kernel, not the product, which ports a cluster listens on. */
import { readdir, readFile, readlink } from 'node:fs/promises';
import { processesNaming } from '../lab/processes.js';
import { ignore } from '../lab/sockets.js';

const LISTENING = '0A';
const DOCKER_RESOLVER = '0B00007F';

/** The TCP ports besides the two proxy ports: `{ owner, host, port, aliases }`, where aliases lead there too. */
export async function innerListeners(cluster) {
  const found = cluster.runtime === 'compose' ? await inContainers(cluster) : await onThisMachine(cluster);
  return found.filter(({ port }) => port !== cluster.ports.socks && port !== cluster.ports.http);
}

async function onThisMachine(cluster) {
  const aliases = ['localhost', 'LocalHost', '0.0.0.0', '::ffff:127.0.0.1'];
  const found = new Map();
  for (const { pid, command } of await processesNaming(cluster.dir)) {
    const descriptors = (await readdir(`/proc/${pid}/fd`).catch(ignore)) ?? [];
    const open = await Promise.all(descriptors.map((fd) => readlink(`/proc/${pid}/fd/${fd}`).catch(ignore)));
    for (const { port, inode } of await listeningBeside(pid)) {
      if (open.includes(`socket:[${inode}]`)) found.set(port, { owner: command, host: '127.0.0.1', port, aliases });
    }
  }
  return [...found.values()];
}

async function inContainers(cluster) {
  const found = [];
  for (const [owner, { Id, Name, State, NetworkSettings }] of Object.entries(await cluster.containers())) {
    const [[network, { IPAddress: host }] = [undefined, {}]] = Object.entries(NetworkSettings.Networks);
    if (!State.Running || !host) continue;
    const aliases = [
      owner,
      owner.toUpperCase(),
      `${owner}.${network}`,
      Name.slice(1),
      Id.slice(0, 12),
      `::ffff:${host}`,
    ];
    if (owner === 'gateway') aliases.push('127.0.0.1', 'localhost');
    for (const { port } of await listeningBeside(State.Pid)) found.push({ owner, host, port, aliases });
  }
  return found;
}

/** Every listening TCP socket in the network namespace of a process. */
async function listeningBeside(pid) {
  const tables = await Promise.all(['tcp', 'tcp6'].map((name) => readFile(`/proc/${pid}/net/${name}`).catch(ignore)));
  return tables
    .join('\n')
    .split('\n')
    .map((line) => line.trim().split(/\s+/))
    .filter((fields) => fields[3] === LISTENING && !fields[1].startsWith(DOCKER_RESOLVER))
    .map((fields) => ({ port: parseInt(fields[1].split(':')[1], 16), inode: fields[9] }));
}
