/** The resolvers of a WireGuard tunnel. */
import { isIP } from 'node:net';
import { formatEndpoint, type Endpoint } from '../../../lib/net/endpoint.ts';
import type { Fields } from './fields.ts';

const DNS_PORT = 53;
const MAX_RESOLVERS = 8;
/** No tunnel leads to these. */
const THIS_MACHINE = /^(127\.|0\.|::1?$)/;

/** Only addresses count, as wg-quick lists search domains too. The address in a URL is asked in the plain way. */
export function resolversOf(fields: Fields): string[] | undefined {
  const given = fields.list('dns')?.flatMap((item) => item.split(/\s+/)) ?? [];
  const resolvers = given.slice(0, MAX_RESOLVERS).flatMap((item) => {
    const [, scheme = 'udp', address = ''] = /^(?:(\w+):\/\/)?([^/#]*)/.exec(item) ?? [];
    const resolver = resolverAt(address);
    if (!resolver || THIS_MACHINE.test(resolver.host)) return [];
    return resolver.port === DNS_PORT || !/^(udp|tcp)$/.test(scheme) ? resolver.host : formatEndpoint(resolver);
  });
  if (resolvers.length > 0) return resolvers;
  return given.length === 0 ? undefined : fields.ignore('dns');
}

export function resolverAt(text: string): Endpoint | undefined {
  const [, host = text, port = DNS_PORT] = /^\[(.+)\](?::(\d+))?$/.exec(text) ?? /^([\d.]+):(\d+)$/.exec(text) ?? [];
  const isValid = isIP(host) && !host.includes('%') && Number(port) >= 1 && Number(port) <= 65535;
  return isValid ? { host, port: Number(port) } : undefined;
}
