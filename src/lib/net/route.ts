import { networkInterfaces } from 'node:os';
import { getProxyForUrl } from 'proxy-from-env';
import { ExitpoolError, messageOf } from '../errors.ts';
import type { Secret } from '../secret.ts';
import { endpointOf, isLoopback, type Endpoint } from './endpoint.ts';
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
export function environmentRoute(url: string, ownProxies: Endpoint[]): Route {
  const named = getProxyForUrl(url);
  if (!named || isLoopback(endpointOf(new URL(url)).host)) return { via: 'direct' };
  // To a bare HOST:PORT the library adds the target's scheme, but such a proxy speaks plain HTTP.
  const proxyUrl = Object.values(process.env).includes(named) ? named : named.replace(/^https:/, 'http:');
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
  return Object.values(networkInterfaces()).some((addresses) => addresses?.some(({ address }) => address === host));
}
