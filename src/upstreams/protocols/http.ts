import type { Http } from '../upstream.ts';
import { refuse } from './links/fields.ts';
import { addLogin, splitLink, writeLink, type LinkFormat } from './links/syntax.ts';
import { optionalTls, tlsQuery } from './links/tls.ts';
import { loginOf, serverOf } from './links/values.ts';

export const httpLink: LinkFormat<Http> = {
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
    writeLink(
      upstream.tls ? 'https' : 'http',
      [upstream.username, upstream.password],
      upstream,
      upstream.tls && tlsQuery(upstream.tls),
    ),
};
