import { refuse } from '../../lib/errors.ts';
import type { Http } from '../upstream.ts';
import { headersIn } from './links/headers.ts';
import { withLoginFirst } from './links/proxy-line.ts';
import { addLogin, splitLink, writeLoginLink } from './links/syntax.ts';
import { optionalTls, tlsQuery } from './links/tls.ts';
import { loginOf, serverOf } from './links/values.ts';
import { singBoxServer, v2rayLogin } from './outbounds/server.ts';
import { singBoxStream, streamNeeds, v2rayStream } from './outbounds/stream.ts';
import { ANY, must, V2RAY_AND_XRAY } from './outbounds/support.ts';
import type { ProtocolSpec } from './spec.ts';

export const http: ProtocolSpec<Http> = {
  schemes: ['http', 'https', 'http2'],
  read(body, scheme) {
    const parts = splitLink(withLoginFirst(body));
    // Lists are full of web addresses, and none of them may become a proxy.
    if (parts.path || !(parts.userinfo || parts.fields.text('port'))) {
      refuse('this is a web address, not a proxy link, which has a port and no path');
    }
    return addLogin(parts).set('security', scheme === 'http' ? undefined : 'tls');
  },
  build(fields) {
    const tls = optionalTls(fields);
    const given = headersIn(fields.text('headers'), fields);
    const headers = given.length > 0 ? Object.fromEntries(given) : undefined;
    return { protocol: 'http', ...serverOf(fields, tls ? 443 : 80), ...loginOf(fields), headers, tls };
  },
  write: (upstream) =>
    writeLoginLink(upstream.tls ? 'https' : 'http', upstream, {
      ...(upstream.tls && tlsQuery(upstream.tls)),
      headers: upstream.headers && JSON.stringify(upstream.headers),
    }),
  needs: (upstream) => [
    ...(upstream.tls?.alpn?.includes('h2') ? [must('an HTTP/2 proxy', V2RAY_AND_XRAY)] : []),
    ...(upstream.headers ? [must('headers for an HTTP proxy', { xray: '1.8.0', 'sing-box': ANY })] : []),
    ...streamNeeds(upstream),
  ],
  carriesUdp: () => false,
  v2ray: (upstream, core) => v2rayStream(upstream, core, { ...v2rayLogin(upstream), headers: upstream.headers }),
  singBox: (upstream, core) => ({
    ...singBoxServer('http', upstream),
    username: upstream.username,
    password: upstream.password,
    headers: upstream.headers,
    ...singBoxStream(upstream, core),
  }),
};
