import type { Log } from '../log.ts';
import type { RouteOptions } from './route.ts';

/** How a subscription or a list is fetched and cached. */
export interface FetchOptions extends RouteOptions {
  dir: string;
  /** Which URLs to fetch: none, those with no copy, those whose time has come, or all. Files are always read. */
  fetch: 'never' | 'missing' | 'due' | 'all';
  log: Log;
}
