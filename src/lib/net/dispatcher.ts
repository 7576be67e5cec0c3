/** Makes undici take a route. */
import { once } from 'node:events';
import type { Socket } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import type { Dispatcher } from 'undici';
import { allowSlowConnections, connectByName } from './connect.ts';
import { endpointOf } from './endpoint.ts';
import type { Route } from './route.ts';
import { tlsOver } from './tls.ts';
import type { Dial } from './tunnel.ts';

/** Node's 16 kB is too little for panels, which put whole routing profiles in headers. */
export const MAX_HEADER_BYTES = 256_000;

export async function dispatcherFor(route: Route, tls: ConnectionOptions, signal: AbortSignal): Promise<Dispatcher> {
  const { Agent, Pool, ProxyAgent } = await import('undici');
  const limits = { maxHeaderSize: MAX_HEADER_BYTES };
  if (route.via === 'proxy') allowSlowConnections();
  if (route.via === 'proxy' && !/^socks(5h?)?:/i.test(route.url)) {
    return new ProxyAgent({
      uri: route.url,
      proxyTunnel: false,
      requestTls: tls,
      factory: (origin, options) => new Pool(origin, { ...options, ...limits }),
    });
  }
  const dial = route.via === 'proxy' ? await socksDial(route.url) : route.via === 'tunnel' ? route.dial : connectByName;
  return new Agent({
    ...limits,
    connect: ({ protocol, host }, done) =>
      void open(dial, new URL(`${protocol}//${host}`), tls, signal).then(
        (socket) => done(null, socket),
        (error: Error) => done(error, null),
      ),
  });
}

/** undici's SOCKS agent takes no limit on headers, so it only dials. */
async function socksDial(url: string): Promise<Dial> {
  const { Socks5ProxyAgent } = await import('undici');
  const agent = new Socks5ProxyAgent(url.replace(/^socks5h:/i, 'socks5:')) as unknown as {
    createSocks5Connection(host: string, port: number): Promise<Socket>;
  };
  return ({ host, port }) => agent.createSocks5Connection(host, port);
}

async function open(dial: Dial, origin: URL, tls: ConnectionOptions, signal: AbortSignal): Promise<Socket> {
  const { host, port } = endpointOf(origin);
  const stream = await dial({ host, port }, signal);
  if (origin.protocol === 'http:') return stream as Socket;
  const socket = tlsOver(stream, host, { ALPNProtocols: ['http/1.1'], ...tls });
  try {
    await once(socket, 'secureConnect', { signal });
    return socket;
  } catch (error) {
    socket.destroy();
    throw error;
  }
}
