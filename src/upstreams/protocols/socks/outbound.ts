import type { Socks, Tor } from '../../upstream.ts';
import { singBoxServer, v2rayLogin, type Dialer } from '../outbounds/dialer.ts';
import { streamNeeds, v2rayStream } from '../outbounds/stream.ts';
import { must, SING_BOX, V2RAY_AND_XRAY } from '../outbounds/support.ts';

export const socksDialer: Dialer<Socks> = {
  needs: (upstream) => [
    ...(upstream.version === '5' ? [] : [must(`SOCKS${upstream.version}`, SING_BOX)]),
    ...(upstream.tls ? [must('SOCKS over TLS', V2RAY_AND_XRAY)] : []),
    ...streamNeeds(upstream),
  ],
  carriesUdp: ({ version, tls }) => version === '5' && !tls,
  v2ray: (upstream, core) => ({
    protocol: 'socks',
    settings: v2rayLogin(upstream),
    streamSettings: v2rayStream(upstream, core),
  }),
  singBox: (upstream) => ({
    ...singBoxServer('socks', upstream),
    version: upstream.version,
    username: upstream.username,
    password: upstream.password,
  }),
};

export const torDialer: Dialer<Tor> = {
  needs: () => [],
  carriesUdp: () => false,
  v2ray: (upstream) => ({ protocol: 'socks', settings: v2rayLogin(upstream) }),
  singBox: (upstream) => singBoxServer('socks', upstream),
};
