import type { Tor } from '../upstream.ts';
import { splitLink, writeLink, type LinkFormat } from './links/syntax.ts';
import { serverOf } from './links/values.ts';

const TOR_SOCKS_PORT = 9050;

/** Names the SOCKS port of a Tor that already runs. exitpool never starts one. */
export const torLink: LinkFormat<Tor> = {
  schemes: ['tor'],
  read: (body) => splitLink(body).fields.set('server', '127.0.0.1'),
  build: (fields) => ({ protocol: 'tor', ...serverOf(fields, TOR_SOCKS_PORT) }),
  write: (upstream) => writeLink('tor', [], upstream),
};
