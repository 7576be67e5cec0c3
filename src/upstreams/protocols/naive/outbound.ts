import type { Naive } from '../../upstream.ts';
import { singBoxServer, type Dialer } from '../outbounds/dialer.ts';
import { singBoxTls, tlsNeeds } from '../outbounds/tls.ts';
import { must, NO_CORE, wish } from '../outbounds/support.ts';

export const naiveDialer: Dialer<Naive> = {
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
