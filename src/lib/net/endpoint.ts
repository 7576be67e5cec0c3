/** This folder opens connections and makes requests, directly or through an exit. */
import { connect, createServer, isIP, isIPv6, type AddressInfo } from 'node:net';

export interface Endpoint {
  host: string;
  port: number;
}

export type SocketAddress = Endpoint | { path: string };

/** Every way to write "this machine" as an address. */
export const THIS_MACHINE = ['127.0.0.0/8', '0.0.0.0/8', '::1/128', '::/128'];
export const LINK_LOCAL = ['169.254.0.0/16', 'fe80::/10'];

export function formatEndpoint({ host, port }: Endpoint): string {
  return isIPv6(host) ? `[${host}]:${port}` : `${host}:${port}`;
}

/** Undefined unless it is a valid http or https URL. */
export function webUrl(text: string, base?: URL): URL | undefined {
  const url = URL.parse(text, base?.href);
  return url?.protocol === 'http:' || url?.protocol === 'https:' ? url : undefined;
}

/** The host and port that a URL names, with its scheme's port filled in. */
export function endpointOf(url: URL): Endpoint {
  return {
    host: url.hostname.replace(/^\[|\]$/g, ''),
    port: Number(url.port) || (url.protocol === 'https:' ? 443 : 80),
  };
}

/** Where a client on this machine reaches a listener: loopback when it is bound to every address. */
export function reachable({ host, port }: Endpoint): Endpoint {
  return { host: isWildcard(host) ? '127.0.0.1' : host, port };
}

export function isWildcard(host: string): boolean {
  return host === '0.0.0.0' || host === '::';
}

export function acceptsConnections(endpoint: SocketAddress, timeoutMs = 1000): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect({ ...endpoint, timeout: timeoutMs });
    const finish = (accepted: boolean): void => {
      socket.destroy();
      resolve(accepted);
    };
    socket.once('connect', () => finish(true));
    socket.once('error', () => finish(false)).once('timeout', () => finish(false));
  });
}

/** Binds the endpoint and lets go again. Gives the port (a free one, when asked for 0) or throws the bind error. */
export function tryBind(endpoint: Endpoint): Promise<number> {
  return new Promise((resolve, reject) => {
    const server = createServer().once('error', reject);
    server.listen({ ...endpoint, exclusive: true }, () => {
      const { port } = server.address() as AddressInfo;
      server.close(() => resolve(port));
    });
  });
}

export function isLoopback(host: string): boolean {
  return host === 'localhost' || host === '::1' || /^127(\.\d+){3}$/.test(host);
}

/** `PORT` or `IP:PORT`. */
export function readAddress(written: string): { host?: string; port: number } | undefined {
  const [, address, digits] = /^(?:\[?(.*?)\]?:)?(\d+)$/.exec(written) ?? [];
  const host = address?.toLowerCase() === 'localhost' ? '127.0.0.1' : address;
  const port = Number(digits);
  if (!(port >= 1 && port <= 65535)) return undefined;
  return !host ? { port } : isIP(host) ? { host, port } : undefined;
}
