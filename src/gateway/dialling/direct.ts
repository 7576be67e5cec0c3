/** Connections that leave from this machine itself. */
import { createSocket } from 'node:dgram';
import { isIPv6, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { systemCode } from '../../lib/errors.ts';
import { connectToAny } from '../../lib/net/connect.ts';
import { formatEndpoint } from '../../lib/net/endpoint.ts';
import { SECOND } from '../../lib/units.ts';
import { canonicalAddress } from '../../routing/address.ts';
import type { Flow } from '../metering/flows.ts';
import { whenPassed, type Outlet, type Valve } from '../metering/valve.ts';
import { Refusal } from '../refusal.ts';
import { closeSoon, ignore, reset } from '../streams.ts';
import { framed, unframe } from './datagrams.ts';

const CONNECT_MS = 16 * SECOND;

export async function dialAny({ host, request: { port }, client }: Flow, addresses: string[]): Promise<Socket> {
  const dialling = new AbortController();
  const giveUp = (): void => dialling.abort();
  const limit = setTimeout(giveUp, CONNECT_MS);
  client.once('close', giveUp);
  try {
    return Object.assign(await connectToAny(addresses, port, dialling.signal), { allowHalfOpen: true });
  } catch (error) {
    const [target, code] = [formatEndpoint({ host, port }), systemCode(error)];
    if (code === 'ECONNREFUSED') throw new Refusal('connectionRefused', `${target} refused the connection`);
    throw new Refusal('unreachable', `${target} cannot be reached (${dialling.signal.aborted ? 'no answer' : code})`);
  } finally {
    clearTimeout(limit);
    client.off('close', giveUp);
  }
}

export function joinStreams(flow: Flow, first: Buffer, site: Socket): void {
  const { client } = flow;
  const up = outletOf(client, site, (bytes) => flow.count(bytes, 0));
  const down = outletOf(site, client, (bytes) => flow.count(0, bytes));
  if (flow.pacing) flow.pacing.join(up, down);
  else flow.onPaced = (pacing) => pacing.join(up, down);
  site.on('close', (failed) =>
    whenPassed(flow.pacing?.down, () => (failed ? reset(client, site.errored ?? undefined) : closeSoon(client))),
  );
  // After an orderly end, what the client sent last may still be on its way.
  client.on('close', () => {
    if (!client.readableEnded || client.errored) site.destroy();
    else whenPassed(client.writableFinished ? flow.pacing?.up : undefined, () => closeSoon(site));
  });
  pump(site, client, down, () => flow.pacing?.down);
  pump(client, site, up, () => flow.pacing?.up, first);
}

function outletOf(from: Duplex, to: Duplex, count: (bytes: number) => void): Required<Outlet> {
  return {
    pass(bytes) {
      if (!to.write(bytes)) from.pause();
      count(bytes.length);
    },
    resume() {
      if (to.writable && !to.writableNeedDrain) from.resume();
    },
  };
}

/** As `pipe` does, but through a valve. */
function pump(
  from: Duplex,
  to: Duplex,
  outlet: Required<Outlet>,
  valve: () => Valve | undefined,
  first?: Buffer,
): void {
  const take = (bytes: Buffer): void => void (valve()?.holds(bytes) ? from.pause() : outlet.pass(bytes));
  const end = (): void => whenPassed(valve(), () => to.end());
  to.on('drain', () => valve()?.isHolding || outlet.resume());
  from.on('data', take).on('end', end).resume();
  if (first?.length) take(first);
  if (from.readableEnded) end();
}

export function joinDatagrams(flow: Flow, first: Buffer, addresses: string[]): void {
  const { client, request } = flow;
  // Nothing tells whether a datagram has arrived, so the family that works more often is taken.
  const address = addresses.find((each) => !isIPv6(each)) ?? addresses[0]!;
  const socket = createSocket(isIPv6(address) ? 'udp6' : 'udp4').on('error', ignore);
  socket.on('message', (message, peer) => {
    if (peer.port !== request.port || canonicalAddress(peer.address) !== address || client.writableNeedDrain) return;
    client.write(framed(message));
    flow.count(0, message.length);
  });
  const send = unframe((message) => {
    socket.send(message, request.port, address, ignore);
    flow.count(message.length, 0);
  });
  client.on('data', send).on('end', () => client.destroy());
  client.on('close', () => socket.close()).resume();
  send(first);
}
