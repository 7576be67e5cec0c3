/** SOCKS5 and HTTP proxies need no core. Their handshake also says whether the site was reached, which a core hides. */
import { once } from 'node:events';
import { request, type IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { SocksClient } from 'socks';
import { messageOf } from '../../lib/errors.ts';
import { connectByName } from '../../lib/net/connect.ts';
import { formatEndpoint, type Endpoint } from '../../lib/net/endpoint.ts';
import type { Http, Socks, Upstream } from '../upstream.ts';
import { SiteUnreached, type Server } from './server.ts';

const BAD_LOGIN = 'the server rejected the credentials';

export function plainProxy(upstream: Upstream): Server | undefined {
  const isPlain =
    (upstream.protocol === 'socks' && upstream.version === '5') || (upstream.protocol === 'http' && !upstream.headers);
  if (!isPlain || upstream.tls || upstream.via) return undefined;
  return {
    upstream,
    async open(target, signal) {
      const socket = await connectByName(upstream, signal);
      await (upstream.protocol === 'socks' ? socksHandshake : httpHandshake)(socket, upstream, target);
      return socket;
    },
  };
}

async function socksHandshake(socket: Socket, proxy: Http | Socks, destination: Endpoint): Promise<void> {
  const { host, port, username: userId, password } = proxy;
  try {
    await SocksClient.createConnection({
      command: 'connect',
      proxy: { type: 5, host, port, userId, password },
      destination,
      existing_socket: socket,
    });
  } catch (error) {
    // Only the message goes on: the library's error holds the password.
    const message = messageOf(error);
    const refusal = /rejected connection - (\w+)/.exec(message)?.[1];
    if (refusal) throw new SiteUnreached(`the server did not connect to the site (${refusal})`);
    // eslint-disable-next-line preserve-caught-error
    throw new Error(/authentication/i.test(message) ? BAD_LOGIN : 'the server completed no SOCKS5 handshake');
  }
}

async function httpHandshake(
  socket: Socket,
  { username, password = '' }: Http | Socks,
  target: Endpoint,
): Promise<void> {
  const path = formatEndpoint(target);
  const login = username && {
    'proxy-authorization': `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`,
  };
  const headers = { host: path, connection: 'keep-alive', ...login };
  const asking = request({ method: 'CONNECT', path, headers, createConnection: () => socket }).end();
  const [{ statusCode = 0 }, , early] = (await once(asking, 'connect').catch(() => {
    throw new Error('the server did not answer as an HTTP proxy');
  })) as [IncomingMessage, Socket, Buffer];
  if (statusCode === 407) throw new Error(BAD_LOGIN);
  if (statusCode < 200 || statusCode > 299)
    throw new SiteUnreached(`the server did not connect to the site (status ${statusCode})`);
  socket.unshift(early);
}
