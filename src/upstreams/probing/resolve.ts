import { isIP } from 'node:net';
import pLimit from 'p-limit';
import { messageOf } from '../../lib/errors.ts';
import { resolveOverHttps } from '../../lib/net/doh.ts';
import { SECOND } from '../../lib/units.ts';

const TIMEOUT_MS = 5 * SECOND;
const CONCURRENCY = 16;

export interface Lookup {
  address?: string;
  error?: string;
}

export const needsLookup = (host: string): boolean => host !== '' && host !== 'localhost' && !isIP(host);

/** Looks servers up over DoH, if the profile asks for that. A failure is never handed on to the system's DNS, which may be poisoned. */
export async function resolveServers(
  hosts: string[],
  dns: { url: string } | undefined,
  signal?: AbortSignal,
): Promise<Map<string, Lookup>> {
  if (!dns) return new Map();
  const names = [...new Set(hosts)].filter(needsLookup);
  const lookUp = async (host: string): Promise<[string, Lookup]> => {
    try {
      const [address] = await resolveOverHttps(host, { url: dns.url, timeoutMs: TIMEOUT_MS, signal });
      return [host, { address }];
    } catch (error) {
      return [host, { error: messageOf(error) }];
    }
  };
  return new Map(await pLimit(CONCURRENCY).map(names, lookUp));
}
