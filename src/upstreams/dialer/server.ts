/** This folder is the library's dialer: connections through a list of upstreams, with no cluster. */
import type { Duplex } from 'node:stream';
import type { Endpoint } from '../../lib/net/endpoint.ts';
import type { Upstream } from '../upstream.ts';

/** A stream that can stop keeping the program alive, as a socket can. */
export type Tunnel = Duplex & { ref(): unknown; unref(): unknown };

/** An upstream that can be dialled. */
export interface Server {
  upstream: Upstream;
  /** When a site last answered through it, by `performance.now()`. */
  answeredAt?: number;
  /** The signal also ends the tunnel. */
  open(target: Endpoint, signal: AbortSignal): Promise<Tunnel>;
  /** Throws if the server is seen to be dead or hung. Absent where an open tunnel has shown that it is not. */
  check?(signal: AbortSignal): Promise<void>;
}

/** The server works, but gave no way to the site. The fault may be the site's. */
export class SiteUnreached extends Error {}
