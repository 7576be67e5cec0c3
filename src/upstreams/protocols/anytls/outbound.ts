import type { Anytls } from '../../upstream.ts';
import { singBoxServer, type Dialer } from '../outbounds/dialer.ts';
import { singBoxTls, tlsNeeds } from '../outbounds/tls.ts';
import { must } from '../outbounds/support.ts';

export const anytlsDialer: Dialer<Anytls> = {
  needs: (upstream) => [must('anytls', { 'sing-box': '1.12' }), ...tlsNeeds(upstream)],
  carriesUdp: () => true,
  singBox: (upstream, core) => ({
    ...singBoxServer('anytls', upstream),
    password: upstream.password,
    tls: singBoxTls(upstream, core),
  }),
};
