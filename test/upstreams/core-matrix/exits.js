import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { request } from 'node:http';
import { connect, isIP } from 'node:net';
import { Secret } from '../../../src/lib/secret.ts';
import { exitConfig } from '../../../src/upstreams/cores/exit-config.ts';
import { acceptsConnections } from '../../../src/lib/net/endpoint.ts';
import { vlessDial } from '../../../src/lib/net/tunnel.ts';
import { freeEndpoint, startCore } from './processes.js';

const LIMIT_MS = 15_000;

export async function exitSpec(upstream, target, { mux = 0, allowFrom } = {}) {
  const check = { listen: await freeEndpoint(), target, allowFrom };
  return {
    upstream,
    mux,
    inbound: await freeEndpoint(),
    id: new Secret(randomUUID()),
    check,
    idleSeconds: 300,
    halfClosedSeconds: 2,
  };
}

export function startExit(core, spec, env) {
  const isReady = async () => (await acceptsConnections(spec.inbound)) && acceptsConnections(spec.check.listen);
  return startCore(core, exitConfig(core, spec), { isReady, env });
}

async function post(options, body) {
  // The origin does not close and the body waits for its word, which avoids the cores' own faults in docs/servers.md.
  const headers = { connection: 'keep-alive', expect: '100-continue' };
  const outgoing = request({ method: 'POST', headers, signal: AbortSignal.timeout(LIMIT_MS), ...options });
  outgoing.on('continue', () => outgoing.end(body));
  const [response] = await once(outgoing, 'response');
  const { socket } = response;
  const chunks = await response.toArray();
  socket.destroy();
  return { peer: response.headers.peer, body: Buffer.concat(chunks) };
}

export async function postThrough({ inbound, id }, target, body) {
  const tunnel = await vlessDial(inbound, id)(target);
  return post({ createConnection: () => tunnel }, body).finally(() => tunnel.destroy());
}

export const postToCheckPort = ({ check }, localAddress) => post({ ...check.listen, localAddress, agent: false }, '');

/** Sends a datagram inside plain VLESS, again every half second since UDP may lose it, and gives the reply. */
export async function datagramThrough({ inbound, id }, { host, port }, text) {
  const socket = connect({ ...inbound, signal: AbortSignal.timeout(LIMIT_MS) });
  const uuid = Buffer.from(id.reveal().replaceAll('-', ''), 'hex');
  const address = isIP(host) ? [1, ...host.split('.').map(Number)] : [2, host.length, ...Buffer.from(host)];
  const header = Buffer.from([0, ...uuid, 0, 2, port >> 8, port & 0xff, ...address]);
  const packet = Buffer.from([0, text.length, ...Buffer.from(text)]);
  socket.write(Buffer.concat([header, packet]));
  const again = setInterval(() => socket.write(packet), 500);
  try {
    let reply = Buffer.alloc(0);
    for await (const chunk of socket) {
      reply = Buffer.concat([reply, chunk]);
      if (reply.length > 4 && reply.length >= 4 + reply[3]) return reply.toString('utf8', 4, 4 + reply[3]);
    }
    throw new Error('closed without a datagram');
  } finally {
    clearInterval(again);
  }
}
