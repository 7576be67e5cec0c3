/** Connections that leave from this machine itself. */
import { createSocket } from 'node:dgram';
import { connect, isIPv6, type Socket } from 'node:net';
import { systemCode } from '../../lib/errors.ts';
import { byTurns } from '../../lib/net/connect.ts';
import { formatEndpoint } from '../../lib/net/endpoint.ts';
import { SECOND } from '../../lib/units.ts';
import { canonicalAddress } from '../../routing/address.ts';
import type { Flow } from '../metering/flows.ts';
import { Refusal } from '../refusal.ts';
import { closeSoon, ignore, reset } from '../streams.ts';
import { framed, unframe } from './datagrams.ts';

/** The next address is tried after this long, beside those that are under way. */
const HEAD_START_MS = 250;
const CONNECT_MS = 16 * SECOND;
const MAX_ADDRESSES = 8;

/**
 * Gives the first connection that any of the addresses takes. Node's own `autoSelectFamily` drops an attempt when it
 * starts the next, which on a slow link drops the one that would have worked.
 */
export function dialAny({ host, request: { port }, client }: Flow, addresses: string[]): Promise<Socket> {
  const waiting = byTurns(addresses).slice(0, MAX_ADDRESSES);
  const trying = new Set<Socket>();
  const codes = new Set<string | undefined>();
  return new Promise((resolve, reject) => {
    let headStart: NodeJS.Timeout | undefined;
    const finish = (winner?: Socket): void => {
      for (const timer of [headStart, limit]) clearTimeout(timer);
      client.off('close', giveUp);
      for (const socket of trying) if (socket !== winner) socket.destroy();
      if (winner) resolve(winner);
      else reject(failureOf(formatEndpoint({ host, port }), codes));
    };
    const giveUp = (): void => finish();
    const tryNext = (): void => {
      clearTimeout(headStart);
      const address = waiting.shift();
      if (address === undefined) return trying.size === 0 ? giveUp() : undefined;
      const socket = connect({ host: address, port, allowHalfOpen: true, noDelay: true });
      const failed = (error: Error): void => {
        trying.delete(socket);
        codes.add(systemCode(error));
        tryNext();
      };
      trying.add(socket.on('error', ignore).once('error', failed));
      socket.once('connect', () => finish(socket.off('error', failed)));
      headStart = setTimeout(tryNext, HEAD_START_MS);
    };
    const limit = setTimeout(giveUp, CONNECT_MS);
    client.once('close', giveUp);
    tryNext();
  });
}

function failureOf(target: string, codes: Set<string | undefined>): Refusal {
  if (codes.has('ECONNREFUSED')) return new Refusal('connectionRefused', `${target} refused the connection`);
  return new Refusal('unreachable', `${target} cannot be reached (${[...codes].join(', ') || 'no answer'})`);
}

export function joinStreams(flow: Flow, first: Buffer, site: Socket): void {
  const { client } = flow;
  if (first.length > 0) site.write(first);
  client.pipe(site).pipe(client);
  client.on('data', ({ length }: Buffer) => flow.count(length, 0));
  site.on('data', ({ length }: Buffer) => flow.count(0, length));
  site.on('close', (failed) => (failed ? reset(client, site.errored ?? undefined) : closeSoon(client)));
  // After an orderly end, what the client sent last may still be on its way.
  client.on('close', () => (client.readableEnded && !client.errored ? closeSoon(site) : site.destroy()));
  flow.count(first.length, 0);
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
