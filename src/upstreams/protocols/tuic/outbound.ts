import type { Tuic } from '../../upstream.ts';
import { singBoxServer, type Dialer } from '../outbounds/dialer.ts';
import { singBoxTls, tlsNeeds } from '../outbounds/tls.ts';
import { must, SING_BOX_QUIC } from '../outbounds/support.ts';

export const tuicDialer: Dialer<Tuic> = {
  needs: (upstream) => [must('tuic', SING_BOX_QUIC), ...tlsNeeds(upstream)],
  carriesUdp: () => true,
  singBox: (upstream, core) => ({
    ...singBoxServer('tuic', upstream),
    uuid: upstream.uuid,
    password: upstream.password,
    congestion_control: upstream.congestion,
    udp_relay_mode: upstream.udpRelayMode,
    tls: singBoxTls(upstream, core),
  }),
};
