import { carrier, freePort, until } from '../../test/lab/index.js';
import { progress } from '../tools/report.js';
import { classic } from './classic.js';
import { exitpool } from './exitpool.js';
import { mihomo, singBox, v2ray, xray } from './peers.js';

export const CONTENDERS = {
  exitpool: exitpool(),
  'exitpool-v2ray': exitpool({ core: 'v2ray' }),
  'exitpool-no-retry': exitpool({ retry: false }),
  'exitpool-mux': exitpool({ mux: 64 }),
  'exitpool-no-affinity': exitpool({ pools: { default: { affinity: 'none' } } }),
  classic: classic({ mux: true }),
  'classic-no-mux': classic({ mux: false }),
  v2ray,
  'sing-box': singBox,
  xray,
  mihomo,
};

/** Versions by name, and null for what is not here and cannot be built. */
export async function installed(names) {
  const versions = {};
  for (const name of names) {
    versions[name] = await CONTENDERS[name].version().catch((error) => {
      progress(`${name} is not installed: ${error.message}`);
      return null;
    });
  }
  return versions;
}

/**
 * `{ socks, processes(), close() }` once it carries traffic. Clusters add `killExits(servers)` and `ejections()`.
 * Only exitpool heeds `exits`, `health`, and `isHasty`, with which it does not wait for its exits to pass their checks.
 */
export async function startContender(name, lab, settings) {
  const socks = { type: 'socks', host: '127.0.0.1', port: await freePort() };
  const defaults = { servers: lab.upstreams, runtime: 'native', healthUrl: lab.origin.url('/generate_204'), socks };
  const started = { name, socks, ...(await CONTENDERS[name].start(lab, { ...defaults, ...settings })) };
  await until(() => carrier(started.socks, lab.origin.url()), { what: `${name} to carry a request` });
  return started;
}
