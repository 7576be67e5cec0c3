import type { Naive } from '../upstream.ts';
import { addLogin, splitLink, writeLoginLink } from './links/syntax.ts';
import { tlsOf, tlsQuery } from './links/tls.ts';
import { loginOf, serverOf } from './links/values.ts';
import { singBoxServer } from './outbounds/server.ts';
import { must, NO_CORE, wish } from './outbounds/support.ts';
import { singBoxTls, tlsNeeds } from './outbounds/tls.ts';
import type { ProtocolSpec } from './spec.ts';

export const naive: ProtocolSpec<Naive> = {
  schemes: ['naive', 'naive+https', 'naive+quic'],
  read: (body, scheme) => addLogin(splitLink(body)).set('quic', scheme === 'naive+quic' ? '1' : undefined),
  build: (fields) => ({
    protocol: 'naive',
    ...serverOf(fields, 443),
    ...loginOf(fields),
    quic: fields.flag('quic') || undefined,
    tls: tlsOf(fields),
  }),
  write: (upstream) => writeLoginLink(upstream.quic ? 'naive+quic' : 'naive+https', upstream, tlsQuery(upstream.tls)),
  needs: (upstream) => [
    must('naive', { 'sing-box': '1.13', tags: ['with_naive_outbound'] }),
    ...(upstream.tls.alpn ? [wish('a chosen ALPN', NO_CORE)] : []),
    ...tlsNeeds(upstream),
  ],
  carriesUdp: () => false,
  singBox: (upstream, core) => ({
    ...singBoxServer('naive', upstream),
    username: upstream.username,
    password: upstream.password,
    quic: upstream.quic,
    // naive speaks with Chromium's own TLS, which takes neither of these.
    tls: { ...singBoxTls(upstream, core), insecure: undefined, alpn: undefined },
  }),
};
