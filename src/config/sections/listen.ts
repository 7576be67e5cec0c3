import { isIP } from 'node:net';
import type { Endpoint } from '../../lib/net/endpoint.ts';
import { readClientItem } from '../../routing/items.ts';
import { attempting, flag, listOf, matching, reading, secret, section } from '../../lib/value-schemas.ts';
import { publicHost } from './share.ts';

export const LISTEN_PORTS = ['socks', 'http', 'admin', 'share', 'subscriptions'] as const;
export type ListenPort = (typeof LISTEN_PORTS)[number];

/** `PORT` or `IP:PORT`. */
export function readAddress(written: string): { host?: string; port: number } | undefined {
  const [, address, digits] = /^(?:\[?(.*?)\]?:)?(\d+)$/.exec(written) ?? [];
  const host = address?.toLowerCase() === 'localhost' ? '127.0.0.1' : address;
  const port = Number(digits);
  if (!(port >= 1 && port <= 65535)) return undefined;
  return !host ? { port } : isIP(host) ? { host, port } : undefined;
}

const listenAddress = reading<Endpoint>('a port from 1 to 65535, or IP:PORT such as 127.0.0.1:1080', (written) => {
  const address = readAddress(written);
  return address && { host: '127.0.0.1', ...address };
});

/** An empty list must not pass for an absent one, which would admit everybody. */
export const clientRanges = listOf(attempting(readClientItem), 250)
  .refine(({ length }) => length > 0, 'is empty, so nobody could connect')
  .transform((cidrs) => cidrs.flat());

export const listen = section({
  socks: listenAddress.prefault('1080'),
  http: listenAddress.prefault('8118'),
  admin: listenAddress.prefault('8080'),
  share: listenAddress.optional(),
  subscriptions: listenAddress.optional(),
  allow: clientRanges.optional(),
  open: flag.default(false),
})
  .superRefine((settings, context) => {
    const all = listenersOf(settings);
    for (const { name, host, port } of all) {
      const first = all.find((other) => other.port === port)!;
      // Each proxy port takes every protocol, so the two may be one.
      if (first.name !== name && !(name === 'http' && first.host === host))
        context.addIssue({ code: 'custom', path: [name], message: `port ${port} is also listen.${first.name}` });
    }
  })
  .prefault({});

export function listenersOf(settings: Partial<Record<ListenPort, Endpoint>>): (Endpoint & { name: ListenPort })[] {
  return LISTEN_PORTS.flatMap((name) => (settings[name] ? { name, ...settings[name] } : []));
}

export function proxyPortsOf({ socks, http }: Record<'socks' | 'http', Endpoint>): Endpoint[] {
  return socks.port === http.port ? [socks] : [socks, http];
}

export const admin = section({
  user: matching(/^[^:\p{Cc}]+$/u, 'a name without a colon').default('admin'),
  password: secret.optional(),
  hosts: listOf(publicHost, 32).default([]),
}).prefault({});
