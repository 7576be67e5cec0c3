import { isIP } from 'node:net';
import { download } from '../../lib/net/download.ts';
import type { Dial } from '../../lib/net/tunnel.ts';

export interface Egress {
  address: string;
  country?: string;
}

const ADDRESS_KEYS = ['ip', 'query', 'origin', 'ip_addr', 'address'];
const COUNTRY_KEYS = ['loc', 'country_code', 'countrycode', 'country_iso', 'cc', 'country'];

/** Asks a "what is my address" service through an exit. Gives nothing when it does not say. */
export async function findEgress(
  dial: Dial,
  url: string,
  options: { timeoutMs: number; signal?: AbortSignal },
): Promise<Egress | undefined> {
  const asked = download(url, { route: { via: 'tunnel', dial }, maxBytes: 64_000, ...options });
  const response = await asked.catch(() => undefined);
  return response?.status === 200 ? readEgress(response.body.toString()) : undefined;
}

/** Reads a JSON object, `key=value` lines, or a bare address. */
export function readEgress(body: string): Egress | undefined {
  const fields = new Map(fieldsOf(body.trim()).map(([key, value]) => [key.toLowerCase(), value]));
  const plain = (value: unknown): string => (typeof value === 'string' ? value.trim().toLowerCase() : '');
  const first = (keys: string[], isValid: (value: string) => boolean): string | undefined =>
    keys.map((key) => plain(fields.get(key))).find(isValid);
  const address = first(ADDRESS_KEYS, (value) => isIP(value) > 0);
  // Cloudflare says XX when it does not know.
  const country = first(COUNTRY_KEYS, (value) => /^(?!xx)[a-z]{2}$/.test(value));
  return address ? { address, country } : undefined;
}

function fieldsOf(body: string): [string, unknown][] {
  if (isIP(body)) return [['ip', body]];
  try {
    return Object.entries(JSON.parse(body) as object);
  } catch {
    return [...body.matchAll(/^(\w+)=(.*)$/gm)].map(([, key = '', value]) => [key, value]);
  }
}
