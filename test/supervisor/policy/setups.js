import { Secret } from '../../../src/lib/secret.ts';
import { configFrom } from '../../config/config.js';
import { matchTest } from '../../../src/upstreams/matching.ts';

const CORE = { name: 'xray', version: '26.3.27', path: '/cores/xray' };

/** A simulated server. Tests change its fields as time goes by. */
export function server(id, traits = {}) {
  return {
    ...{ id, name: id, host: `${id}.test`, tier: 0, weight: 1, multiplier: 1, subscriptions: [] },
    ...{ alive: true, latency: 100, jitter: 0, mbps: 50 },
    // Whether it takes connections while it is not alive, and the share of requests that it leaves unanswered.
    ...{ hollow: false, loses: 0 },
    // How its exit's core behaves. `failsAsExit` passes a scout's test and then carries nothing.
    ...{ cpu: 2, memory: 30, startMs: 300, crashing: false, failsAsExit: false },
    /** Cores that start while this is set carry nothing. Older ones go on working. */
    failsNewCores: false,
    /** Connections that stay open whatever the exit's weight. */
    downloads: 0,
    /** Sites on its exit that never go idle. */
    busySites: 0,
    // The health URLs that fail through it, and whether its downloads stop half-way.
    ...{ blocks: [], stalls: false },
    /** Where it really comes out. Without an address, the service does not say. */
    address: undefined,
    ...traits,
  };
}

/** Servers s0, s1 and so on. */
export function servers(count, traitsOf = () => ({})) {
  return Array.from({ length: count }, (_, index) => server(`s${index}`, traitsOf(index)));
}

export function setupOf(settings, listed, subscriptions = []) {
  const source = JSON.stringify({ upstreams: ['socks://127.0.0.1:1'], ...settings });
  const config = configFrom(source, 'simulated.yaml');
  const all = listed.map(({ id, name, host, tier, weight, multiplier, subscriptions, country, keys }) => {
    const upstream = { id, name, host, tier, weight, multiplier, subscriptions, protocol: 'socks', port: 1, mux: 0 };
    return {
      upstream: { ...upstream, country, keys, dial: new Secret({ protocol: 'socks', host }) },
      core: CORE,
      udp: true,
    };
  });
  const membersOf = (pool) => all.filter(({ upstream }) => matchTest(pool.match)(upstream));
  return {
    config,
    candidates: new Map(all.map((candidate) => [candidate.upstream.id, candidate])),
    members: new Map(Object.entries(config.pools).map(([name, pool]) => [name, membersOf(pool)])),
    subscriptions,
    refused: [],
    notes: [],
  };
}
