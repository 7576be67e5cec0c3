import { refuse } from '../../lib/errors.ts';
import type { Socks } from '../upstream.ts';
import { type Fields } from './links/fields.ts';
import { readWrappedLink } from './links/id.ts';
import { withLoginFirst } from './links/proxy-line.ts';
import { addLogin, base64Text, cut, splitLink, writeLoginLink } from './links/syntax.ts';
import { optionalTls, securityQuery } from './links/tls.ts';
import { loginOf, serverOf } from './links/values.ts';
import { singBoxServer, v2rayLogin } from './outbounds/server.ts';
import { streamNeeds, v2rayStream } from './outbounds/stream.ts';
import { must, SING_BOX, V2RAY_AND_XRAY } from './outbounds/support.ts';
import type { ProtocolSpec } from './spec.ts';

const VERSIONS = ['4', '4a', '5'] as const;

export const socks: ProtocolSpec<Socks> = {
  schemes: ['socks', 'socks4', 'socks4a', 'socks5', 'socks5h'],
  read(written, scheme) {
    const body = withLoginFirst(written);
    if (scheme !== 'socks') return addLogin(splitLink(body)).set('version', scheme.replace(/socks|h/g, ''));
    const wrapped = readWrappedLink(body);
    if (wrapped) return addDecodedLogin(wrapped.fields, wrapped.userinfo);
    const parts = splitLink(body);
    const decoded = base64Text(parts.userinfo);
    return decoded?.includes(':') ? addDecodedLogin(parts.fields, decoded) : addLogin(parts);
  },
  build(fields) {
    const given = fields.word('version') ?? '5';
    const version = VERSIONS.find((known) => known === given) ?? refuse('the SOCKS version must be 4, 4a or 5');
    return { protocol: 'socks', ...serverOf(fields, 1080), version, ...loginOf(fields), tls: optionalTls(fields) };
  },
  write: (upstream) =>
    writeLoginLink(`socks${upstream.version}`, upstream, upstream.tls && securityQuery(upstream.tls)),
  needs: (upstream) => [
    ...(upstream.version === '5' ? [] : [must(`SOCKS${upstream.version}`, SING_BOX)]),
    ...(upstream.tls ? [must('SOCKS over TLS', V2RAY_AND_XRAY)] : []),
    ...streamNeeds(upstream),
  ],
  carriesUdp: ({ version, tls }) => version === '5' && !tls,
  v2ray: (upstream, core) => v2rayStream(upstream, core, v2rayLogin(upstream)),
  singBox: (upstream) => ({
    ...singBoxServer('socks', upstream),
    version: upstream.version,
    username: upstream.username,
    password: upstream.password,
  }),
};

function addDecodedLogin(fields: Fields, login: string): Fields {
  const [username, password] = cut(login, ':');
  return fields.set('username', username).set('password', password);
}
