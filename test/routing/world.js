/** A native cluster in which the carrier of a request tells its pool. Every upstream delivers to the lab's origin. */
import { expect } from 'vitest';
import { ask } from '../supervisor/supervision.js';
import { carrier, dial, readToEnd, sha256, startCluster, startLab, tunnel } from '../lab/index.js';

const TARGETS = { 1: 'default', 2: 'other', 3: 'jp', direct: 'direct', undefined: 'reject' };
const POOLS = {
  default: { match: { name: 'up-1' }, exits: 1 },
  other: { match: { name: 'up-2' }, exits: 1 },
};

export const targetOf = (carrier) => TARGETS[carrier];

export async function openWorld() {
  const lab = await startLab({ upstreams: [{}, {}, { name: 'Japan 3' }] });
  const { origin } = lab;
  const geo = { geosite: origin.url('/dlc.dat', '127.0.0.1'), geoip: origin.url('/geoip.dat', '127.0.0.1') };
  const profileOf = ({ routing, ...rest }) => ({
    pools: POOLS,
    routing: { geo, ...routing },
    ...rest,
  });
  const world = {
    lab,
    close: lab.close,
    async start({ env, ...settings }) {
      world.cluster = await startCluster(lab, { profile: profileOf(settings), env, exits: 2 });
    },
    async reload(settings) {
      await world.cluster.writeProfile(profileOf(settings));
      await ask(world.cluster, 'POST', '/api/reload');
    },
    /** Serves a data file and its checksum, to those that `allows` lets in by their address. */
    publish(path, bytes, allows = () => true) {
      for (const [at, body] of Object.entries({ [path]: bytes, [`${path}.sha256sum`]: sha256(bytes) }))
        origin.routes.set(at, ({ socket }, response) =>
          allows(socket.remoteAddress) ? response.end(body) : response.writeHead(403).end(),
        );
    },
    /** Where a request for a URL went. */
    visit: async (url, proxy = world.cluster.socks, options) => targetOf(await carrier(proxy, url, options)),
    /** Where a host went, spelt as given and with nothing to sniff. `via` is socks, http (CONNECT) or plain. */
    async reach(host, via = 'socks') {
      const { cluster } = world;
      const { http: port } = origin.ports;
      const socket =
        via === 'plain' ? await dial(cluster.http) : await tunnel(cluster[via], { host, port }).catch(() => {});
      if (!socket) return 'reject';
      socket.write(`GET ${via === 'plain' ? `http://${host}:${port}` : ''}/who HTTP/1.0\r\n\r\n`);
      const reply = await firstWords(socket);
      socket.destroy();
      return targetOf(/x-carrier: (\w+)/i.exec(reply)?.[1]);
    },
    predict(destination, more) {
      return ask(world.cluster, 'GET', `/api/route?${new URLSearchParams({ destination, ...more })}`);
    },
    /** Both the gateway and the API must send each host to the target that it is listed under. */
    async expectRoutes(hostsByTarget, via) {
      const cases = Object.entries(hostsByTarget).flatMap(([to, hosts]) => hosts.map((host) => [host, to, to]));
      const observe = async ([host]) => [
        host,
        await world.reach(host, via),
        (await world.predict(`${host}:${origin.ports.http}`)).to,
      ];
      expect(await Promise.all(cases.map(observe))).toEqual(cases);
    },
  };
  return world;
}

/** The start of the reply, or nothing if the connection is closed first. */
function firstWords(socket) {
  return new Promise((resolve, reject) => {
    let text = '';
    socket.on('data', (chunk) => (text += chunk).includes('\r\n\r\n') && resolve(text));
    readToEnd(socket).then(
      () => resolve(text),
      (error) => (error.code === 'ECONNRESET' ? resolve(text) : reject(error)),
    );
  });
}
