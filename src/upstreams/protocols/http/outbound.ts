import type { Http } from '../../upstream.ts';
import { singBoxServer, v2rayLogin, type Dialer } from '../outbounds/dialer.ts';
import { singBoxStream, streamNeeds, v2rayStream } from '../outbounds/stream.ts';
import { must, V2RAY_AND_XRAY } from '../outbounds/support.ts';

export const httpDialer: Dialer<Http> = {
  needs: (upstream) => [
    ...(upstream.tls?.alpn?.includes('h2') ? [must('an HTTP/2 proxy', V2RAY_AND_XRAY)] : []),
    ...streamNeeds(upstream),
  ],
  carriesUdp: () => false,
  v2ray: (upstream, core) => ({
    protocol: 'http',
    settings: v2rayLogin(upstream),
    streamSettings: v2rayStream(upstream, core),
  }),
  singBox: (upstream, core) => ({
    ...singBoxServer('http', upstream),
    username: upstream.username,
    password: upstream.password,
    ...singBoxStream(upstream, core),
  }),
};
