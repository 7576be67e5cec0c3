/** Each protocol has a file in this folder and a line here. What they share is in `links/` and `outbounds/`. */
import type { Protocol, Upstream } from '../upstream.ts';
import { anytls } from './anytls.ts';
import { direct } from './direct.ts';
import { http } from './http.ts';
import { hysteria, hysteria2 } from './hysteria.ts';
import { naive } from './naive.ts';
import { shadowsocks } from './shadowsocks.ts';
import { shadowtls } from './shadowtls.ts';
import { socks } from './socks.ts';
import type { ProtocolSpec } from './spec.ts';
import { ssh } from './ssh.ts';
import { tor } from './tor.ts';
import { trojan } from './trojan.ts';
import { tuic } from './tuic.ts';
import { vless } from './vless.ts';
import { vmess } from './vmess.ts';
import { wireguard } from './wireguard.ts';

const SPECS: { [P in Protocol]: ProtocolSpec<Extract<Upstream, { protocol: P }>> } = {
  vmess,
  vless,
  trojan,
  shadowsocks,
  hysteria,
  hysteria2,
  tuic,
  wireguard,
  socks,
  http,
  ssh,
  anytls,
  naive,
  shadowtls,
  tor,
  direct,
};

export const PROTOCOLS = Object.keys(SPECS) as Protocol[];

export function protocolSpec(protocol: Protocol): ProtocolSpec<Upstream> {
  return SPECS[protocol];
}
