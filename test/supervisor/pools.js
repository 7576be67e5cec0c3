/** What the tests of pools share. */
import { carrier } from '../lab/index.js';
import { carrierOf } from '../lab/origin.js';
import { numberOf } from './supervision.js';

/** A rule that sends `NAME.test` to each of these targets. */
export const rulesTo = (...targets) => targets.map((to) => ({ domain: `${to}.test`, to }));

export const carrierTo = ({ lab, cluster }, target, options) =>
  carrier(cluster.socks, lab.origin.url('/who', `${target}.test`), options);

/** The numbers of the upstreams that serve a pool, sorted. */
export async function servingIn(cluster, pool) {
  const nodes = (await cluster.nodes()).filter((node) => node.pool === pool && node.status === 'running');
  return nodes.map(numberOf).sort();
}

/** Gives the URL of a service that says where upstream N comes out: `places[N - 1]`. */
export function egressService({ origin }, places) {
  origin.routes.set('/trace', ({ socket }, response) => {
    const { ip, loc } = places[carrierOf(socket.remoteAddress) - 1];
    response.end(`ip=${ip}\nloc=${loc}\n`);
  });
  return origin.url('/trace');
}
