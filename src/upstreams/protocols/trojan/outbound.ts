import type { Trojan } from '../../upstream.ts';
import { singBoxServer, type Dialer } from '../outbounds/dialer.ts';
import { singBoxStream, streamNeeds, v2rayStream } from '../outbounds/stream.ts';

export const trojanDialer: Dialer<Trojan> = {
  needs: streamNeeds,
  carriesUdp: () => true,
  v2ray: (upstream, core) => ({
    protocol: 'trojan',
    settings: { servers: [{ address: upstream.host, port: upstream.port, password: upstream.password }] },
    streamSettings: v2rayStream(upstream, core),
  }),
  singBox: (upstream, core) => ({
    ...singBoxServer('trojan', upstream),
    password: upstream.password,
    ...singBoxStream(upstream, core),
  }),
};
