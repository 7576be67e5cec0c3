import type { Log } from '../log.ts';
import type { Endpoint } from './endpoint.ts';
import type { Dial } from './tunnel.ts';

/** How a subscription or a list is fetched and cached. */
export interface FetchOptions {
  dir: string;
  /** Which URLs to fetch: none, those with no copy, those whose time has come, or all. Files are always read. */
  fetch: 'never' | 'missing' | 'due' | 'all';
  /** Working exits, best first, for a second try at a provider that is blocked. */
  tunnels?: Dial[];
  /** This cluster's proxy ports, which a fetch must not depend on. */
  ownProxies: Endpoint[];
  log: Log;
  signal?: AbortSignal;
}
