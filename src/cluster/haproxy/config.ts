/** This folder writes HAProxy's config, and reads and changes a running HAProxy through its sockets. */
import { isIP } from 'node:net';
import { BOUND_PORT, NETWORK_PORT } from '../../config/gateway-plan.ts';
import { checkIntervalOf } from '../../config/profile/sections/health.ts';
import type { Strategy } from '../../config/profile/sections/pools.ts';
import { fingerprint, sha256 } from '../../lib/hash.ts';
import { endpointOf, formatEndpoint, type SocketAddress } from '../../lib/net/endpoint.ts';
import { MAX_DESCRIPTORS } from '../../lib/open-files.ts';
import { template } from '../../lib/template.ts';
import { MINUTE, SECOND } from '../../lib/units.ts';
import { healthyStatuses } from '../../upstreams/probing/probe.ts';
import type { Layout } from '../topology/layout.ts';
import type { Pool, Slot, Topology } from '../topology/topology.ts';
import { backendsOf, choicesOf, hasSeats, type Backend } from './backends.ts';
import { PIPES, roomIn, ROOM_VARIABLE } from './capacity.ts';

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
  // The gateway gives each site a source address of its own.
  consistent_hash: 'source',
};

/** HAProxy reads 64 words of a line. */
const NAMES_PER_LINE = 56;

export const CERTIFICATE_NAME = 'share.pem';

/** The end of a server's line. */
const SET_BY_SOCKET = / weight \d+( disabled)?$/gm;

const render = template<object>('templates/haproxy.cfg.hbs');
const downPage = template<void>('templates/supervisor-down.html');

export function haproxyConfig(topology: Topology): HaproxyConfig {
  const text = render(viewOf(topology));
  const shape = fingerprint(text.replace(SET_BY_SOCKET, ' weight 0'));
  return { shape, text: text.replace(/^ {2}description $/m, `$&${shape}`) };
}

export function haproxyArguments(layout: Layout, configPath: string): string[] {
  return ['-W', '-db', '-S', `${layout.haproxy.socketDir}/master.sock,mode,600`, '-f', configPath];
}

function viewOf(topology: Topology): object {
  const { layout, config, login } = topology;
  const credentials = Buffer.from(`${login.user}:${login.password.reveal()}`).toString('base64');
  return {
    maxDescriptors: MAX_DESCRIPTORS,
    large: topology.pools.some(hasSeats) && { maxconn: layout.fileLimit && roomIn(layout.fileLimit) },
    // HAProxy allows a pipe for every four of these, summed over the backends.
    fullconn: Math.ceil((4 * PIPES) / topology.pools.flatMap(backendsOf).length),
    roomVariable: ROOM_VARIABLE,
    workerSocket: `${layout.haproxy.socketDir}/haproxy.sock`,
    // The gateway and the cores end quiet tunnels; these limits only catch what they miss.
    idle: milliseconds(config.timeouts.idle + MINUTE),
    halfClosed: milliseconds(config.timeouts.halfClosed + 5 * SECOND),
    pools: topology.pools.map((pool) => poolView(pool, topology)),
    // Where it has no address of its own, the frontends are sockets in a private folder.
    gateway: layout.sourceOf('gateway'),
    picks: formatEndpoint(layout.gateway.picks),
    udpMark: NETWORK_PORT.udp,
    boundMark: BOUND_PORT,
    responder: { bind: bindOf(layout.haproxy.responder), supervisor: layout.sourceOf('supervisor') },
    admin: {
      bind: formatEndpoint(layout.bind(config.listen.admin)),
      hosts: config.admin.hosts,
      containers: layout.network,
      loginHash: sha256(credentials),
      supervisor: formatEndpoint(layout.supervisor),
      downPage: asOneWord(downPage()),
    },
    subscriptions: config.listen.subscriptions && {
      bind: formatEndpoint(layout.bind(config.listen.subscriptions)),
      // The mark makes a renewed certificate a new shape, which HAProxy is reloaded for.
      certificate: config.certificate && { name: CERTIFICATE_NAME, mark: fingerprint(config.certificate.chain) },
    },
    socketBridges: socketBridgesView(layout),
  };
}

function poolView(pool: Pool, { slots }: Topology): object {
  const { name, frontend, fallback } = pool;
  const owners = [name, ...fallback.order, ...fallback.mixedPools];
  const known = slots.filter((slot) => owners.includes(slot.pool ?? ''));
  const seats = known.flatMap((slot) => (slot.core ? slot.name : []));
  return {
    name,
    bind: bindOf(frontend),
    slotNumbers: known.flatMap((slot) => (slot.core ? [] : slot.number)).join('|'),
    seatLines: Array.from({ length: Math.ceil(seats.length / NAMES_PER_LINE) }, (_, line) =>
      seats.slice(line * NAMES_PER_LINE, (line + 1) * NAMES_PER_LINE).join(' '),
    ),
    hashed: pool.strategy === 'consistent_hash',
    choices: choicesOf(pool),
    balance: BALANCE[pool.strategy],
    backends: backendsOf(pool).map((backend) => ({
      name: backend.name,
      check: backend.health === 'checked' && checkView(pool),
      servers: backend.slots.map((slot) => serverLine(backend, slot)),
    })),
  };
}

/** The template would take too long over thousands of these. */
function serverLine({ health, weightOf, excludes }: Backend, slot: Slot): string {
  const { name, pool, number, inbound, check, checked } = slot;
  const watch = { checked: ` check port ${check.port}`, tracked: ` track ${pool}/${name}`, unchecked: '' }[health];
  const state = `weight ${weightOf(slot)}${excludes(slot) ? ' disabled' : ''}`;
  return `server ${name} ${formatEndpoint(inbound)} id ${number}${checked ? watch : ''} ${state}`;
}

function checkView(pool: Pool): object {
  const { health } = pool;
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
    ...intervalsOf(pool),
  };
}

/** Bought proxies bill by the byte, dead or alive. HAProxy spreads its first checks over `fastInterval`. */
function intervalsOf(pool: Pool): Record<'interval' | 'fastInterval' | 'downInterval', string> {
  // By its slots and not its exits, so that it changes only when HAProxy is reloaded anyway.
  const budgeted =
    hasSeats(pool) || pool.settings.exits.all ? checkIntervalOf(pool.health, pool.slots.length) : undefined;
  const within = (longest: number): string => milliseconds(budgeted ?? Math.min(pool.health.interval, longest));
  return { interval: within(Infinity), fastInterval: within(SECOND), downInterval: within(5 * SECOND) };
}

/** Unix sockets do not cross between containers on every engine, so there HAProxy offers its own over TCP. */
function socketBridgesView(layout: Layout): object[] {
  const { worker, master, socketDir } = layout.haproxy;
  if ('path' in worker || 'path' in master) return [];
  const supervisor = layout.hostOf('supervisor');
  const withGateway = `${supervisor} ${layout.hostOf('gateway')}`;
  return [
    { name: 'worker', bind: formatEndpoint(worker), allowed: withGateway, socket: `${socketDir}/haproxy.sock` },
    { name: 'master', bind: formatEndpoint(master), allowed: supervisor, socket: `${socketDir}/master.sock` },
  ];
}

function bindOf(address: SocketAddress): string {
  return 'path' in address ? `${address.path} mode 600` : formatEndpoint(address);
}

/** Inside single quotes HAProxy reads no escape, variable or comment. */
function quoted(urlPart: string): string {
  return `'${urlPart.replaceAll("'", '%27')}'`;
}

/** A page's text on one line. Its own single quotes stand outside the quoted parts. */
function asOneWord(page: string): string {
  return `'${page.trim().replace(/\s+/g, ' ').replaceAll("'", "'\\''")}'`;
}

function milliseconds(ms: number): string {
  return ms % SECOND === 0 ? `${ms / SECOND}s` : `${ms}ms`;
}
