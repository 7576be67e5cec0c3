/**
 * Connecting by name. Node gives each address but the last 250 ms and then drops it. On a slow link that drops the one
 * that would have worked, and leaves an IPv6 address that the machine cannot reach.
 */
import dns from 'node:dns';
import { connect, isIP, isIPv6, setDefaultAutoSelectFamilyAttemptTimeout, type Socket } from 'node:net';
import { promisify } from 'node:util';
import { systemCode } from '../errors.ts';
import { SECOND } from '../units.ts';
import type { Endpoint } from './endpoint.ts';

/** The next address is tried after this long, beside those that are under way. */
const HEAD_START_MS = 250;
const MAX_ADDRESSES = 8;
/** Outlasts one lost packet, and leaves time for the next address within Redis's three seconds. */
const LIBRARY_ATTEMPT_MS = 2 * SECOND;
/** These say only that the machine lacks a family of addresses. */
const NO_ROUTE = ['ENETUNREACH', 'EADDRNOTAVAIL', 'EAFNOSUPPORT'];

/** For libraries that connect by themselves. It holds for the whole process. */
export function allowSlowConnections(): void {
  setDefaultAutoSelectFamilyAttemptTimeout(LIBRARY_ATTEMPT_MS);
}

/** The signal also ends the connection. */
export async function connectByName({ host, port }: Endpoint, signal?: AbortSignal): Promise<Socket> {
  const addresses = isIP(host) ? [host] : await addressesOf(host, signal);
  return connectToAny(addresses, port, signal);
}

/** The system's resolver cannot be cancelled, but the wait for it can. */
function addressesOf(host: string, signal?: AbortSignal): Promise<string[]> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    signal?.addEventListener('abort', () => reject(signal.reason as Error), { once: true });
    promisify(dns.lookup)(host, { all: true }).then((found) => resolve(found.map(({ address }) => address)), reject);
  });
}

/** Gives the first connection that any of the addresses takes. */
export function connectToAny(addresses: string[], port: number, signal?: AbortSignal): Promise<Socket> {
  const waiting = byTurns(addresses).slice(0, MAX_ADDRESSES);
  const trying = new Set<Socket>();
  const errors: Error[] = [];
  return new Promise((resolve, reject) => {
    let headStart: NodeJS.Timeout | undefined;
    const tryNext = (): void => {
      clearTimeout(headStart);
      const host = signal?.aborted ? undefined : waiting.shift();
      if (host === undefined) {
        const telling = errors.find((error) => !NO_ROUTE.includes(systemCode(error) ?? '')) ?? errors[0];
        if (trying.size === 0) reject(telling ?? (signal?.reason as Error));
        return;
      }
      const socket = connect({ host, port, noDelay: true, signal });
      trying.add(socket);
      socket.on('error', (error) => {
        if (!trying.delete(socket)) return;
        errors.push(error);
        tryNext();
      });
      socket.once('connect', () => {
        clearTimeout(headStart);
        for (const other of trying) if (other !== socket) other.destroy();
        trying.clear();
        resolve(socket);
      });
      headStart = setTimeout(tryNext, HEAD_START_MS);
    };
    tryNext();
  });
}

/** The two families take turns, in the resolver's order. */
function byTurns(addresses: string[]): string[] {
  const first = addresses.filter((address) => isIPv6(address) === isIPv6(addresses[0] ?? ''));
  const second = addresses.filter((address) => !first.includes(address));
  return addresses.flatMap((_, index) => [first[index] ?? [], second[index] ?? []].flat());
}
