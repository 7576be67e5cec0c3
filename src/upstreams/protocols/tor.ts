import type { Tor } from '../upstream.ts';
import { splitLink, writeLink } from './links/syntax.ts';
import { serverOf } from './links/values.ts';
import { singBoxServer, v2rayLogin } from './outbounds/server.ts';
import type { ProtocolSpec } from './spec.ts';

const TOR_SOCKS_PORT = 9050;

/** Names the SOCKS port of a Tor that already runs. exitpool never starts one. */
export const tor: ProtocolSpec<Tor> = {
  schemes: ['tor'],
  read: (body) => splitLink(body).fields.set('server', '127.0.0.1'),
  build: (fields) => ({ protocol: 'tor', ...serverOf(fields, TOR_SOCKS_PORT) }),
  write: (upstream) => writeLink('tor', [], upstream),
  needs: () => [],
  carriesUdp: () => false,
  v2ray: (upstream) => ({ protocol: 'socks', settings: v2rayLogin(upstream) }),
  singBox: (upstream) => singBoxServer('socks', upstream),
};
