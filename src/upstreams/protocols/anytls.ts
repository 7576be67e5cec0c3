import type { Anytls } from '../upstream.ts';
import { readPasswordLink, writeLink } from './links/syntax.ts';
import { tlsOf, tlsQuery } from './links/tls.ts';
import { passwordOf, serverOf } from './links/values.ts';
import { singBoxServer } from './outbounds/server.ts';
import { must } from './outbounds/support.ts';
import { singBoxTls, tlsNeeds } from './outbounds/tls.ts';
import type { ProtocolSpec } from './spec.ts';

export const anytls: ProtocolSpec<Anytls> = {
  schemes: ['anytls', 'atls'],
  read: readPasswordLink,
  build: (fields) => ({
    protocol: 'anytls',
    ...serverOf(fields, 443),
    password: passwordOf(fields),
    tls: tlsOf(fields),
  }),
  write: (upstream) => writeLink('anytls', [upstream.password], upstream, tlsQuery(upstream.tls, 'insecure')),
  needs: (upstream) => [must('anytls', { 'sing-box': '1.12' }), ...tlsNeeds(upstream)],
  carriesUdp: () => true,
  singBox: (upstream, core) => ({
    ...singBoxServer('anytls', upstream),
    password: upstream.password,
    tls: singBoxTls(upstream, core),
  }),
};
