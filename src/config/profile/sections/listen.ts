import type { z } from 'zod';
import { ExitpoolError } from '../../../lib/errors.ts';
import { isLoopback, readAddress, type Endpoint } from '../../../lib/net/endpoint.ts';
import { listOf, section } from '../../../lib/section-schemas.ts';
import * as v from '../../../lib/value-schemas.ts';
import { clientRanges } from '../../../users/user.ts';
import { IMAGE_REMEDIES } from '../image.ts';
import { publicHost } from './share.ts';

export const LISTEN_PORTS = ['socks', 'http', 'admin', 'share', 'subscriptions'] as const;
export type ListenPort = (typeof LISTEN_PORTS)[number];

const listenAddress = v.reading<Endpoint>('a port from 1 to 65535, or IP:PORT such as 127.0.0.1:1080', (written) => {
  const address = readAddress(written);
  return address && { host: '127.0.0.1', ...address };
});

export const listen = section({
  socks: listenAddress.prefault('1080'),
  http: listenAddress.prefault('8118'),
  admin: listenAddress.prefault('8080'),
  share: listenAddress.optional(),
  subscriptions: listenAddress.optional(),
  allow: clientRanges.optional(),
  open: v.flag.default(false),
})
  .superRefine((settings, context) => {
    const all = listenersOf(settings);
    for (const { name, host, port } of all) {
      const first = all.find((other) => other.port === port);
      // Each proxy port takes every protocol, so the two may be one.
      if (first && first.name !== name && !(name === 'http' && first.host === host))
        context.addIssue({ code: 'custom', path: [name], message: `port ${port} is also listen.${first.name}` });
    }
  })
  .prefault({});

type Listen = z.output<typeof listen>;

export function listenersOf(settings: Partial<Record<ListenPort, Endpoint>>): (Endpoint & { name: ListenPort })[] {
  return LISTEN_PORTS.flatMap((name) => (settings[name] ? { name, ...settings[name] } : []));
}

export function proxyPortsOf({ socks, http }: Record<'socks' | 'http', Endpoint>): Endpoint[] {
  return socks.port === http.port ? [socks] : [socks, http];
}

export const admin = section({
  user: v.matching(/^[^:\p{Cc}]+$/u, 'a name without a colon').default('admin'),
  password: v.secret.optional(),
  hosts: listOf(publicHost, 32).default([]),
}).prefault({});

/** Not part of the schema, since users that were added by command count too. */
export function assertGuarded(
  { listen, origin }: { listen: Listen; origin: { listen: Record<'socks' | 'http', string>; isOfVariables?: boolean } },
  needsLogin: boolean,
): void {
  if (needsLogin || listen.allow || listen.open) return;
  const name = (['socks', 'http'] as const).find((each) => !isLoopback(listen[each].host));
  if (!name) return;
  if (origin.isOfVariables) throw new ExitpoolError('bad_input', IMAGE_REMEDIES.unguarded);
  throw new ExitpoolError(
    'bad_input',
    `${origin.listen[name]}: listen.${name}: would let anybody on the network use the proxy. Add users, or list the clients in listen.allow, such as [192.168.1.0/24]. If you mean anybody, set listen.open: true`,
  );
}
