import type { Http } from '../upstream.ts';
import { refuse } from './links/fields.ts';
import { addLogin, splitLink, writeLoginLink } from './links/syntax.ts';
import { optionalTls, tlsQuery } from './links/tls.ts';
import { loginOf, serverOf } from './links/values.ts';
import { singBoxServer, v2rayLogin } from './outbounds/server.ts';
import { singBoxStream, streamNeeds, v2rayStream } from './outbounds/stream.ts';
import { must, V2RAY_AND_XRAY } from './outbounds/support.ts';
import type { ProtocolSpec } from './spec.ts';

export const http: ProtocolSpec<Http> = {
  schemes: ['http', 'https', 'http2'],
  read(body, scheme) {
    const parts = splitLink(body);
    // Lists are full of web addresses, and none of them may become a proxy.
    if (parts.path || !(parts.userinfo || parts.fields.text('port'))) {
      refuse('this is a web address, not a proxy link, which has a port and no path');
    }
    return addLogin(parts).set('security', scheme === 'http' ? undefined : 'tls');
  },
  build(fields) {
    const tls = optionalTls(fields);
    return { protocol: 'http', ...serverOf(fields, tls ? 443 : 80), ...loginOf(fields), tls };
  },
  write: (upstream) =>
    writeLoginLink(upstream.tls ? 'https' : 'http', upstream, upstream.tls && tlsQuery(upstream.tls)),
  needs: (upstream) => [
    ...(upstream.tls?.alpn?.includes('h2') ? [must('an HTTP/2 proxy', V2RAY_AND_XRAY)] : []),
    ...streamNeeds(upstream),
  ],
  carriesUdp: () => false,
  v2ray: (upstream, core) => v2rayStream(upstream, core, v2rayLogin(upstream)),
  singBox: (upstream, core) => ({
    ...singBoxServer('http', upstream),
    username: upstream.username,
    password: upstream.password,
    ...singBoxStream(upstream, core),
  }),
};
