import { BlockList, isIP } from 'node:net';
import { ExitpoolError, messageOf } from '../errors.ts';
import type { Log } from '../log.ts';
import type { Secret } from '../secret.ts';
import { endpointOf, isLoopback, type Endpoint } from './endpoint.ts';
import { ownAddresses } from './interfaces.ts';
import type { Dial } from './tunnel.ts';

/** The way a request takes to its server. */
export type Route = { via: 'direct' } | { via: 'proxy'; url: string } | { via: 'tunnel'; dial: Dial };

export interface RouteOptions {
  /** Used in place of the environment's proxy. */
  proxy?: Secret;
  /** This cluster's proxy ports, which a request must not depend on. */
  ownProxies: Endpoint[];
  /** Working exits, best first, for a server that is blocked. */
  tunnels?: Dial[];
  signal?: AbortSignal;
}

/** How a subscription or a list is fetched and cached. */
export interface FetchOptions extends RouteOptions {
  dir: string;
  /** Which URLs to fetch: none, those with no copy, those whose time has come, or all. Files are always read. */
  fetch: 'never' | 'missing' | 'due' | 'all';
  log: Log;
}

const MAX_TUNNELS_TRIED = 2;

/** In the order to try them: the machine's usual way, then through the exits. */
export function routesTo(url: string, { proxy, ownProxies, tunnels = [] }: RouteOptions): Route[] {
  return [
    proxy ? { via: 'proxy', url: proxy.reveal() } : environmentRoute(url, ownProxies),
    ...tunnels.slice(0, MAX_TUNNELS_TRIED).map((dial): Route => ({ via: 'tunnel', dial })),
  ];
}

/** Gives what `attempt` gives on the first route where it does not throw. Else the error names every cause. */
export async function tryRoutes<T>(
  url: string,
  options: RouteOptions,
  attempt: (route: Route) => Promise<T>,
): Promise<T> {
  const causes = new Set<string>();
  for (const route of routesTo(url, options)) {
    try {
      return await attempt(route);
    } catch (error) {
      options.signal?.throwIfAborted();
      causes.add(messageOf(error));
    }
  }
  throw new ExitpoolError('unavailable', [...causes].join('; '));
}

/** For messages, such as "example.com through an exit". */
export function routeLabel({ host }: URL, { via }: Route): string {
  return host + { direct: '', proxy: ' through the proxy', tunnel: ' through an exit' }[via];
}

/**
 * The route that HTTP_PROXY, HTTPS_PROXY, ALL_PROXY and NO_PROXY ask for. A proxy that is one of `ownProxies` is passed
 * over: people point these variables at exitpool, which may be down until this very request is answered.
 */
export function environmentRoute(url: string, ownProxies: Endpoint[], env: NodeJS.ProcessEnv = process.env): Route {
  const variable = (name: string): string | undefined => env[name]?.trim() || env[name.toUpperCase()]?.trim();
  const target = URL.parse(url);
  const setting = target && (variable(`${target.protocol.slice(0, -1)}_proxy`) || variable('all_proxy'));
  if (!setting || isExempt(endpointOf(target), variable('no_proxy') ?? '')) return { via: 'direct' };
  const proxyUrl = setting.includes('://') ? setting : `http://${setting}`;
  return ownProxies.some((own) => pointsAt(proxyUrl, own)) ? { via: 'direct' } : { via: 'proxy', url: proxyUrl };
}

function pointsAt(proxyUrl: string, own: Endpoint): boolean {
  const url = URL.parse(proxyUrl);
  if (!url) return false;
  const { host, port } = endpointOf(url);
  if ((url.protocol.startsWith('socks') && !url.port ? 1080 : port) !== own.port) return false;
  return host === own.host || (isThisMachine(host) && isThisMachine(own.host));
}

function isThisMachine(host: string): boolean {
  if (isLoopback(host) || ['0.0.0.0', '::', 'host.docker.internal'].includes(host)) return true;
  return ownAddresses().includes(host);
}

function isExempt(target: Endpoint, noProxy: string): boolean {
  const rules = noProxy.toLowerCase().split(/[\s,]+/);
  return isLoopback(target.host) || rules.some((rule) => rule !== '' && matches(target, rule));
}

function matches({ host, port }: Endpoint, rule: string): boolean {
  if (rule === '*' || rule === host) return true;
  if (rule.includes('/')) return inSubnet(host, rule);
  const [, name = '', rulePort] = /^(?:\*?\.)?\[?(.*?)\]?(?::(\d+))?$/.exec(rule) ?? [];
  return (!rulePort || Number(rulePort) === port) && (host === name || host.endsWith(`.${name}`));
}

function inSubnet(host: string, cidr: string): boolean {
  const [network = '', bits] = cidr.split('/');
  const version = isIP(host);
  if (!version || isIP(network) !== version || !/^\d+$/.test(bits ?? '')) return false;
  if (Number(bits) > (version === 4 ? 32 : 128)) return false;
  const family = version === 4 ? 'ipv4' : 'ipv6';
  const subnet = new BlockList();
  subnet.addSubnet(network, Number(bits), family);
  return subnet.check(host, family);
}
