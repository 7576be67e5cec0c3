import { refuse } from '../../lib/errors.ts';
import type { Shadowtls } from '../upstream.ts';
import { readPasswordLink, writeLink } from './links/syntax.ts';
import { tlsOf, tlsQuery } from './links/tls.ts';
import { passwordOf, serverOf } from './links/values.ts';
import { must, NO_CORE } from './outbounds/support.ts';
import type { ProtocolSpec } from './spec.ts';

export const shadowtls: ProtocolSpec<Shadowtls> = {
  schemes: ['shadowtls', 'shadow-tls'],
  read: readPasswordLink,
  build(fields) {
    const shadowtlsVersion = fields.integer('version') ?? 3;
    if (shadowtlsVersion < 1 || shadowtlsVersion > 3) refuse('the ShadowTLS version must be 1, 2 or 3');
    const password = shadowtlsVersion === 1 ? undefined : passwordOf(fields);
    return { protocol: 'shadowtls', ...serverOf(fields, 443), password, shadowtlsVersion, tls: tlsOf(fields) };
  },
  write: (upstream) =>
    writeLink('shadowtls', [upstream.password], upstream, {
      version: upstream.shadowtlsVersion,
      ...tlsQuery(upstream.tls),
    }),
  // ShadowTLS has no way to name a destination.
  needs: () => [must('ShadowTLS with no protocol inside (use an ss:// link with the shadow-tls plugin)', NO_CORE)],
  carriesUdp: () => false,
};
