import { CASES } from './cases.js';
import { NODE_SERVERS, SERVER_ADDRESS, startCover } from './node-servers.js';
import { BUILDS, coreOf, freeEndpoint, startCore } from './processes.js';

/**
 * Starts real servers for the named cases, one process per core, and gives their upstreams by name.
 * They dial from `sendThrough`, so an origin on loopback can tell who carried a request.
 */
export async function startServers(names, { sendThrough = SERVER_ADDRESS } = {}) {
  const cover = await startCover();
  const running = [cover];
  const stop = () => Promise.all(running.map((each) => each.stop()));
  try {
    const placed = [];
    for (const name of names) {
      const found = CASES.find((each) => each.name === name);
      if (!found) throw new Error(`no case is named "${name}"`);
      const server = await NODE_SERVERS[found.server]?.();
      if (server) running.push(server);
      placed.push({ ...found, port: (server ?? (await freeEndpoint())).port });
    }
    for (const build of BUILDS) {
      const served = placed.filter(({ server }) => server === build);
      const config = (build === 'sing-box' ? singBoxServer : v2rayServer)(served, { cover: cover.port }, sendThrough);
      if (served.length > 0) running.push(await startCore(await coreOf(build), config));
    }
    const upstreams = placed.map(({ name, upstream, port, atPort }) => [
      name,
      { name, host: '127.0.0.1', port, ...upstream, ...atPort?.(port) },
    ]);
    const crashes = () => running.flatMap((each) => (each.isAlive?.() === false ? each.output() : []));
    return { upstreams: Object.fromEntries(upstreams), crashes, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

function v2rayServer(cases, ports, sendThrough) {
  return {
    log: { loglevel: 'warning', access: 'none' },
    inbounds: cases.map(({ inbound, port }) => ({ listen: '127.0.0.1', port, ...inbound(ports) })),
    outbounds: [{ protocol: 'freedom', sendThrough }],
  };
}

function singBoxServer(cases, ports, sendThrough) {
  const listeners = cases.map(({ inbound, port }) => ({ listen_port: port, ...inbound(ports) }));
  const isEndpoint = ({ type }) => type === 'wireguard';
  return {
    inbounds: [
      ...listeners.filter((each) => !isEndpoint(each)).map((each) => ({ listen: '127.0.0.1', ...each })),
      ...cases.flatMap(({ inner }) => inner ?? []),
    ],
    endpoints: listeners.filter(isEndpoint),
    outbounds: [{ tag: 'out', type: 'direct', inet4_bind_address: sendThrough }],
  };
}
