import type { Naive } from '../upstream.ts';
import { addLogin, splitLink, writeLink, type LinkFormat } from './links/syntax.ts';
import { tlsOf, tlsQuery } from './links/tls.ts';
import { loginOf, serverOf } from './links/values.ts';

export const naiveLink: LinkFormat<Naive> = {
  schemes: ['naive', 'naive+https', 'naive+quic'],
  read: (body, scheme) => addLogin(splitLink(body)).set('quic', scheme === 'naive+quic' ? '1' : undefined),
  build: (fields) => ({
    protocol: 'naive',
    ...serverOf(fields, 443),
    ...loginOf(fields),
    quic: fields.flag('quic') || undefined,
    tls: tlsOf(fields),
  }),
  write: (upstream) =>
    writeLink(
      upstream.quic ? 'naive+quic' : 'naive+https',
      [upstream.username, upstream.password],
      upstream,
      tlsQuery(upstream.tls),
    ),
};
