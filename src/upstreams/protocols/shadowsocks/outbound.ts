import type { Shadowsocks } from '../../upstream.ts';
import { singBoxServer, type Dialer } from '../outbounds/dialer.ts';
import { streamNeeds, v2rayStream } from '../outbounds/stream.ts';
import { ANY, EVERY_CORE, must, NO_CORE, SING_BOX, V2RAY_AND_XRAY, wish, type Support } from '../outbounds/support.ts';
import { pluginNeeds, singBoxPlugin } from '../outbounds/shadowsocks-plugin.ts';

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
const ALIASES = new Map([
  ['plain', 'none'],
  ['chacha20-poly1305', 'chacha20-ietf-poly1305'],
  ['xchacha20-poly1305', 'xchacha20-ietf-poly1305'],
]);

export const shadowsocksDialer: Dialer<Shadowsocks> = {
  needs: (upstream) => [
    must(`the cipher ${upstream.cipher}`, CIPHERS.get(methodOf(upstream)) ?? NO_CORE),
    ...(upstream.plugin ? pluginNeeds(upstream.plugin) : []),
    ...(upstream.udpOverTcp ? [wish('UDP over TCP', SING_BOX)] : []),
    ...(isLayered(upstream) ? [must('Shadowsocks over a transport or TLS', V2RAY_AND_XRAY)] : []),
    ...streamNeeds(upstream),
  ],
  // Datagrams would go around a plugin or a transport, to a port where as a rule nothing takes them.
  carriesUdp: (upstream) => !isLayered(upstream) && (!upstream.plugin || upstream.udpOverTcp === true),
  v2ray(upstream, core) {
    const { host: address, port, password } = upstream;
    return {
      protocol: 'shadowsocks',
      settings: { servers: [{ address, port, method: methodOf(upstream), password }] },
      streamSettings: v2rayStream(upstream, core),
    };
  },
  singBox: (upstream) => ({
    ...singBoxServer('shadowsocks', upstream),
    method: methodOf(upstream),
    password: upstream.password,
    udp_over_tcp: upstream.udpOverTcp,
    ...(upstream.plugin && singBoxPlugin(upstream, upstream.plugin)),
  }),
};

function methodOf({ cipher }: Shadowsocks): string {
  const name = cipher.toLowerCase();
  return ALIASES.get(name) ?? name;
}

function isLayered({ transport, tls }: Shadowsocks): boolean {
  return Boolean(tls ?? (transport && (transport.type !== 'tcp' || transport.headerType)));
}
