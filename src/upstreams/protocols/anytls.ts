import type { Anytls } from '../upstream.ts';
import { readPasswordLink, writeLink, type LinkFormat } from './links/syntax.ts';
import { tlsOf, tlsQuery } from './links/tls.ts';
import { passwordOf, serverOf } from './links/values.ts';

export const anytlsLink: LinkFormat<Anytls> = {
  schemes: ['anytls', 'atls'],
  read: readPasswordLink,
  build: (fields) => ({
    protocol: 'anytls',
    ...serverOf(fields, 443),
    password: passwordOf(fields),
    tls: tlsOf(fields),
  }),
  write: (upstream) => writeLink('anytls', [upstream.password], upstream, tlsQuery(upstream.tls, 'insecure')),
};
