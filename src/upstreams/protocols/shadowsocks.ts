import { refuse } from '../../lib/errors.ts';
import type { Shadowsocks } from '../upstream.ts';
import { type Fields } from './links/fields.ts';
import { readWrappedLink } from './links/id.ts';
import { layersBeside, pluginOf } from './links/plugin.ts';
import { base64Text, cut, percentDecode, splitLink, writeLink } from './links/syntax.ts';
import { layersOf, layersQuery } from './links/transport.ts';
import { passwordOf, serverOf } from './links/values.ts';
import { singBoxServer } from './outbounds/server.ts';
import { pluginNeeds, singBoxPlugin } from './outbounds/shadowsocks-plugin.ts';
import { streamNeeds, v2rayStream } from './outbounds/stream.ts';
import { ANY, EVERY_CORE, must, NO_CORE, SING_BOX, V2RAY_AND_XRAY, wish, type Support } from './outbounds/support.ts';
import type { ProtocolSpec } from './spec.ts';

const USUAL_CIPHER = 'chacha20-ietf-poly1305';
const CIPHER_ALIASES = new Map([
  ['chacha20-poly1305', USUAL_CIPHER],
  ['xchacha20-poly1305', 'xchacha20-ietf-poly1305'],
  ['plain', 'none'],
]);

const each = (names: string, support: Support): [string, Support][] => names.split(' ').map((name) => [name, support]);
const CIPHERS = new Map([
  ...each('aes-128-gcm aes-256-gcm chacha20-ietf-poly1305', EVERY_CORE),
  ...each('none', { ...EVERY_CORE, xray: [ANY, '26.7.11'] }),
  ...each('xchacha20-ietf-poly1305 2022-blake3-aes-128-gcm 2022-blake3-aes-256-gcm 2022-blake3-chacha20-poly1305', {
    xray: ANY,
    'sing-box': ANY,
  }),
  ...each('aes-192-gcm aes-128-ctr aes-192-ctr aes-256-ctr aes-128-cfb aes-192-cfb aes-256-cfb', SING_BOX),
  ...each('rc4-md5 chacha20-ietf xchacha20', SING_BOX),
]);

export const shadowsocks: ProtocolSpec<Shadowsocks> = {
  schemes: ['ss', 'shadowsocks'],
  read(body) {
    const legacy = readWrappedLink(body);
    if (legacy) return addCredentials(legacy.fields, legacy.userinfo);
    if (!/[@:.]/.test(cut(body, '#')[0])) refuse('the link is neither method:password@host:port nor valid base64');
    const { userinfo, fields } = splitLink(body, { portRequired: true });
    const decoded = base64Text(userinfo);
    // A bare password is often valid base64 too, but then decodes to noise.
    return addCredentials(fields, decoded && /^([\w-]*:|[ -~]+$)/.test(decoded) ? decoded : percentDecode(userinfo));
  },
  build(fields) {
    const method = fields.text('method', 'cipher')?.toLowerCase();
    if (!method && (fields.text('encryption') || fields.word('security'))) {
      refuse('the Shadowsocks method is missing; this looks like a vless link under the wrong scheme');
    }
    if (method && !/^[\w-]{1,40}$/.test(method)) refuse('the Shadowsocks method is not valid');
    const plugin = pluginOf(fields);
    const { transport, tls } = plugin ? layersBeside(plugin, layersOf(fields), fields) : layersOf(fields);
    const isPlainTcp = transport?.type === 'tcp' && !transport.headerType;
    if (isPlainTcp && transport.masks) fields.keepOutOfId('transport');
    return {
      protocol: 'shadowsocks',
      ...serverOf(fields),
      cipher: canonicalCipher(method ?? USUAL_CIPHER),
      password: passwordOf(fields),
      plugin,
      udpOverTcp: fields.flag('udpovertcp', 'uot') || undefined,
      transport: isPlainTcp && !transport.masks ? undefined : transport,
      tls,
      warnings: method ? undefined : [`no method is given, so ${USUAL_CIPHER} is a guess`],
    };
  },
  write(upstream) {
    const { cipher, password, plugin, transport, tls } = upstream;
    // SIP002 wants 2022 keys in the clear and all else in base64.
    const credentials = cipher.startsWith('2022-')
      ? [cipher, password]
      : [Buffer.from(`${cipher}:${password}`).toString('base64url')];
    return writeLink('ss', credentials, upstream, {
      plugin: plugin && [plugin.name, plugin.options].filter(Boolean).join(';'),
      uot: upstream.udpOverTcp,
      ...((transport || tls) && layersQuery({ transport: transport ?? { type: 'tcp' }, tls })),
    }).replace('?', '/?');
  },
  needs: (upstream) => [
    must(`the cipher ${upstream.cipher}`, CIPHERS.get(canonicalCipher(upstream.cipher)) ?? NO_CORE),
    ...(upstream.plugin ? pluginNeeds(upstream.plugin) : []),
    ...(upstream.udpOverTcp ? [wish('UDP over TCP', SING_BOX)] : []),
    ...(isLayered(upstream) ? [must('Shadowsocks over a transport or TLS', V2RAY_AND_XRAY)] : []),
    ...streamNeeds(upstream),
  ],
  // Datagrams would go around a plugin or a transport, to a port where as a rule nothing takes them.
  carriesUdp: (upstream) => !isLayered(upstream) && (!upstream.plugin || upstream.udpOverTcp === true),
  v2ray(upstream, core) {
    const { host: address, port, password } = upstream;
    const method = canonicalCipher(upstream.cipher);
    return v2rayStream(upstream, core, { servers: [{ address, port, method, password }] });
  },
  singBox: (upstream) => ({
    ...singBoxServer('shadowsocks', upstream),
    method: canonicalCipher(upstream.cipher),
    password: upstream.password,
    udp_over_tcp: upstream.udpOverTcp,
    ...(upstream.plugin && singBoxPlugin(upstream, upstream.plugin)),
  }),
};

function addCredentials(fields: Fields, credentials: string): Fields {
  const [method, password] = credentials.includes(':') ? cut(credentials, ':') : ['', credentials];
  return fields.set('method', method).set('password', password);
}

function canonicalCipher(written: string): string {
  const name = written.toLowerCase();
  return CIPHER_ALIASES.get(name) ?? name;
}

function isLayered({ transport, tls }: Shadowsocks): boolean {
  return Boolean(tls ?? (transport && (transport.type !== 'tcp' || transport.headerType || transport.masks)));
}
