import { sha256 } from '../lib/hash.ts';
import { identifying } from './protocols/identifying.ts';
import type { Upstream } from './upstream.ts';

/** A hash of how the upstream is dialled. Providers rename and reorder daily, and neither changes it. */
export function identityOf(upstream: Upstream): string {
  const { name, label, country, protocolAssumed, ignored, warnings, outsideId, via, ...dial } = upstream;
  return sha256(canonical(via ? { ...dial, via: identityOf(via) } : dial)).slice(0, 12);
}

/** The id of an upstream that no earlier list has given one. It is the one that version 0.1.0 gave, and may not be unique. */
export function firstIdOf(upstream: Upstream, dial: string): string {
  const part = identifying(upstream);
  return part === upstream ? dial : identityOf(part);
}

const CASELESS = new Set(['host', 'sni']);
/** Settings that dial the same when left out, so that a link and a config of one server agree. */
const DEFAULTS = new Map<string, unknown>([
  ['insecure', false],
  ['path', '/'],
  ['spiderX', '/'],
  ['mode', 'gun'],
  ['earlyDataHeader', 'Sec-WebSocket-Protocol'],
]);

function canonical(value: unknown, key = ''): string {
  if (typeof value === 'string') {
    // A short id is hashed as written, so only a real UUID is caseless.
    return JSON.stringify(CASELESS.has(key) || (key === 'uuid' && value.length === 36) ? value.toLowerCase() : value);
  }
  if (typeof value !== 'object' || value === null) return String(value);
  if (Array.isArray(value)) return `[${value.map((item) => canonical(item)).join()}]`;
  const entries = Object.entries(value).filter(([name, child]) => child !== undefined && child !== DEFAULTS.get(name));
  const pairs = entries.map(([name, child]) => `${JSON.stringify(name)}:${canonical(child, name)}`);
  return `{${pairs.sort().join()}}`;
}

/** `id`, or another made from it where that is taken. */
export function freeId(id: string, taken: { has(id: string): boolean }): string {
  let free = id;
  while (taken.has(free)) free = sha256(free).slice(0, id.length);
  return free;
}
