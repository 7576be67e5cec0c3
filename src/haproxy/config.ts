/** This folder writes HAProxy's config, and reads and changes a running HAProxy through its sockets. */
import { isIP } from 'node:net';
import { fingerprint, sha256 } from '../base/hash.ts';
import { template } from '../base/template.ts';
import { MINUTE, SECOND } from '../base/units.ts';
import { endpointOf, formatEndpoint } from '../net/endpoint.ts';
import { healthyStatuses } from '../net/probe.ts';
import type { HealthSettings } from '../profile/sections/health.ts';
import type { Layout } from '../topology/layout.ts';
import type { Pool, Topology } from '../topology/topology.ts';
import { backendsOf, choicesOf } from './backends.ts';
import { MAX_DESCRIPTORS } from './capacity.ts';
import { MAX_SITE_LABELS, SUFFIX_MAP_NAME } from './suffix-map.ts';
import { CARRIERS_TABLE } from './tables.ts';
import type { Strategy } from '../profile/sections/pools.ts';
import { isRelayed } from '../topology/lanes.ts';

export interface HaproxyConfig {
  text: string;
  /** Names all that only a reload can change. HAProxy reports it, so we can tell which config it runs. */
  shape: string;
}

const BALANCE: Record<Strategy, string> = {
  health_score: 'leastconn',
  least_connections: 'leastconn',
  round_robin: 'roundrobin',
  weighted_latency: 'roundrobin',
  // Without the 1, HAProxy draws two servers and takes the less loaded.
  random: 'random(1)',
  consistent_hash: 'hash var(txn.site)',
};

export const CERTIFICATE_NAME = 'share.pem';

const render = template<object>('templates/haproxy.cfg.hbs');

export function haproxyConfig(topology: Topology): HaproxyConfig {
  const shape = fingerprint(render(viewOf(topology, false)));
  return { shape, text: render({ ...viewOf(topology, true), shape }) };
}

export function haproxyArguments(layout: Layout, configPath: string): string[] {
  return ['-W', '-db', '-S', `${layout.haproxy.socketDir}/master.sock,mode,600`, '-f', configPath];
}

function viewOf(topology: Topology, withExits: boolean): object {
  const { layout, profile, login } = topology;
  const credentials = Buffer.from(`${login.user}:${login.password.reveal()}`).toString('base64');
  return {
    maxDescriptors: MAX_DESCRIPTORS,
    workerSocket: `${layout.haproxy.socketDir}/haproxy.sock`,
    // The cores end quiet tunnels; these limits only catch what they miss.
    idle: milliseconds(profile.timeouts.idle + MINUTE),
    halfClosed: milliseconds(profile.timeouts.halfClosed + 5 * SECOND),
    pools: topology.pools.map((pool) => poolView(pool, isRelayed(profile), withExits)),
    peerSocket: `${layout.haproxy.socketDir}/peer.sock`,
    carriers: CARRIERS_TABLE,
    keepSites: milliseconds(profile.sites.keep),
    suffixMap: SUFFIX_MAP_NAME,
    endings: range(1, MAX_SITE_LABELS - 1),
    siteSizes: range(3, MAX_SITE_LABELS),
    admin: {
      bind: formatEndpoint(layout.bind(profile.listen.admin)),
      hosts: profile.admin.hosts,
      containers: layout.site.runtime === 'compose' && {
        subnet: layout.site.subnet,
        gateway: layout.hostOf('gateway'),
      },
      loginHash: sha256(credentials),
      supervisor: formatEndpoint(layout.supervisor),
    },
    subscriptions: profile.listen.subscriptions && {
      bind: formatEndpoint(layout.bind(profile.listen.subscriptions)),
      // The mark makes a renewed certificate a new shape, which HAProxy is reloaded for.
      certificate: profile.certificate && { name: CERTIFICATE_NAME, mark: fingerprint(profile.certificate.chain) },
    },
    gateways: gatewaysView(layout),
  };
}

function poolView(pool: Pool, relayed: boolean, withExits: boolean): object {
  return {
    name: pool.name,
    bind: formatEndpoint(pool.frontend),
    relayBind:
      relayed &&
      ('path' in pool.relay.target ? `${pool.relay.target.path} mode 600` : formatEndpoint(pool.relay.target)),
    sticky: { site: 'txn.key', client: 'txn.client', none: undefined }[pool.settings.affinity],
    needsClient: relayed && (pool.settings.affinity === 'client' || pool.fallback.order.length > 0),
    hashed: pool.strategy === 'consistent_hash',
    // A pool that stands in may need the site even if this one does not.
    needsSite:
      pool.settings.affinity === 'site' || pool.strategy === 'consistent_hash' || pool.fallback.order.length > 0,
    choices: choicesOf(pool),
    balance: BALANCE[pool.strategy],
    backends: backendsOf(pool).map((backend) => ({
      name: backend.name,
      check: backend.health === 'checked' && checkView(pool.health),
      servers: backend.slots.map((slot) => ({
        name: slot.name,
        address: formatEndpoint(slot.inbound),
        id: slot.number,
        checkPort: backend.health === 'checked' && slot.checked && slot.check.port,
        track: backend.health === 'tracked' && slot.checked && `${slot.pool}/${slot.name}`,
        weight: withExits ? backend.weightOf(slot) : 0,
        disabled: withExits && backend.excludes(slot),
      })),
    })),
  };
}

function checkView(health: HealthSettings): object {
  const url = new URL(health.url);
  const { host } = endpointOf(url);
  const [lowest, highest] = healthyStatuses(health);
  const tls = url.protocol === 'https:';
  return {
    uri: quoted(url.pathname + url.search),
    host: quoted(url.host),
    tls,
    sni: tls && !isIP(host) && quoted(host),
    status: lowest === highest ? lowest : `${lowest}-${highest}`,
    timeout: milliseconds(health.timeout),
    interval: milliseconds(health.interval),
    fastInterval: milliseconds(Math.min(health.interval, SECOND)),
    downInterval: milliseconds(Math.min(health.interval, 5 * SECOND)),
  };
}

/** Unix sockets do not cross between containers on every engine, so there HAProxy offers its own over TCP. */
function gatewaysView(layout: Layout): object[] {
  const { worker, master, socketDir } = layout.haproxy;
  if ('path' in worker || 'path' in master) return [];
  const supervisor = layout.hostOf('supervisor');
  return [
    {
      name: 'worker',
      bind: formatEndpoint(worker),
      allowed: `${supervisor} ${layout.hostOf('relay')}`,
      socket: `${socketDir}/haproxy.sock`,
    },
    { name: 'master', bind: formatEndpoint(master), allowed: supervisor, socket: `${socketDir}/master.sock` },
  ];
}

/** Inside single quotes HAProxy reads no escape, variable or comment. */
function quoted(urlPart: string): string {
  return `'${urlPart.replaceAll("'", '%27')}'`;
}

function milliseconds(ms: number): string {
  return ms % SECOND === 0 ? `${ms / SECOND}s` : `${ms}ms`;
}

function range(first: number, last: number): number[] {
  return Array.from({ length: last - first + 1 }, (_, index) => first + index);
}
