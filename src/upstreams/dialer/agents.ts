/** Lets HTTP clients take their connections from a dialer. */
import { once } from 'node:events';
import type { Agent as HttpsAgent } from 'node:https';
import type { Socket } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import { Agent as AnyProtocolAgent, type AgentConnectOpts } from 'agent-base';
import { Agent } from 'undici';
import { endpointOf, type Endpoint } from '../../lib/net/endpoint.ts';
import { tlsOver } from '../../lib/net/tls.ts';
import type { DialedSocket } from './socket.ts';

type Connect = (target: Endpoint) => Promise<DialedSocket>;

export interface AgentOptions {
  keepAlive: boolean;
  tls?: ConnectionOptions;
}

export function dispatcherOver(connect: Connect, { keepAlive, tls }: AgentOptions): Agent {
  return new Agent({
    pipelining: Number(keepAlive),
    connect({ protocol, host, servername }, done) {
      const target = endpointOf(new URL(`${protocol}//${host}`));
      const secure = { ALPNProtocols: ['http/1.1'], ...(servername && { servername }), ...tls };
      open(connect, target, protocol === 'https:' ? secure : undefined).then(
        (socket) => done(null, socket),
        (error: Error) => done(error, null),
      );
    },
  });
}

export function agentOver(connect: Connect, { keepAlive, tls }: AgentOptions): HttpsAgent {
  class DialerAgent extends AnyProtocolAgent {
    connect(_request: unknown, options: AgentConnectOpts): Promise<Socket> {
      const target = { host: options.host ?? 'localhost', port: Number(options.port) };
      // Clients pass TLS settings that they were not given as undefined.
      const given = Object.entries(options).filter(([key, value]) => value !== undefined && key !== 'path');
      return open(connect, target, options.secureEndpoint ? { ...tls, ...Object.fromEntries(given) } : undefined);
    }
  }
  return new DialerAgent({ keepAlive });
}

async function open(connect: Connect, target: Endpoint, tls?: ConnectionOptions): Promise<Socket> {
  const stream = await connect(target);
  if (!tls) return stream as unknown as Socket;
  const socket = tlsOver(stream, target.host, tls);
  // TLS passes these on only to a real socket, and an idle connection must not keep the program alive.
  socket.ref = () => (stream.ref(), socket);
  socket.unref = () => (stream.unref(), socket);
  try {
    await once(socket, 'secureConnect');
    return socket;
  } catch (error) {
    stream.destroy();
    throw error;
  }
}
