import type { Protocol, Upstream } from '../upstream.ts';
import { anytlsDialer } from './anytls/outbound.ts';
import type { Dialer } from './outbounds/dialer.ts';
import { httpDialer } from './http/outbound.ts';
import { hysteria2Dialer, hysteriaDialer } from './hysteria/outbound.ts';
import { naiveDialer } from './naive/outbound.ts';
import { shadowsocksDialer } from './shadowsocks/outbound.ts';
import { socksDialer, torDialer } from './socks/outbound.ts';
import { sshDialer } from './ssh/outbound.ts';
import { ANY, must, NO_CORE } from './outbounds/support.ts';
import { trojanDialer } from './trojan/outbound.ts';
import { tuicDialer } from './tuic/outbound.ts';
import { vlessDialer } from './vless/outbound.ts';
import { vmessDialer } from './vmess/outbound.ts';
import { wireguardDialer } from './wireguard/outbound.ts';

const DIALERS: { [P in Protocol]: Dialer<Extract<Upstream, { protocol: P }>> } = {
  vmess: vmessDialer,
  vless: vlessDialer,
  trojan: trojanDialer,
  shadowsocks: shadowsocksDialer,
  hysteria: hysteriaDialer,
  hysteria2: hysteria2Dialer,
  tuic: tuicDialer,
  wireguard: wireguardDialer,
  socks: socksDialer,
  http: httpDialer,
  ssh: sshDialer,
  anytls: anytlsDialer,
  naive: naiveDialer,
  tor: torDialer,
  // ShadowTLS has no way to name a destination.
  shadowtls: {
    needs: () => [must('ShadowTLS with no protocol inside (use an ss:// link with the shadow-tls plugin)', NO_CORE)],
    carriesUdp: () => false,
  },
  direct: {
    needs: () => [must('a direct exit', { v2ray: ANY })],
    carriesUdp: () => true,
    v2ray: () => ({ protocol: 'freedom' }),
  },
};

export function dialerOf(upstream: Upstream): Dialer<Upstream> {
  return DIALERS[upstream.protocol];
}
