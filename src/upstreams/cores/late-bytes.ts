/**
 * When an app is silent for its first 100 ms, Xray sends an empty chunk over VMess and Shadowsocks AEAD. Servers of v2ray
 * and Xray take that for the end of the upload, and drop all that follows. Xray does so only where the outbound reads
 * straight from the inbound, so a `freedom` outbound is put between the two. It dials nothing itself.
 */
import type { Json } from '../protocols/outbounds/server.ts';
import { supports } from '../protocols/outbounds/support.ts';
import type { Upstream } from '../upstream.ts';
import type { CoreBuild } from './core.ts';

export function dropsLateBytes(core: CoreBuild, upstream: Upstream): boolean {
  const isChunked =
    upstream.protocol === 'vmess' || (upstream.protocol === 'shadowsocks' && !/^(2022-|none$)/.test(upstream.cipher));
  return isChunked && supports(core, { xray: '25.8.29' });
}

/** The same way out under the same tag, as two outbounds. */
export function behindFreedom(core: CoreBuild, { tag, ...outbound }: Json): Json[] {
  const inner = innerTag(String(tag));
  return [
    { tag, protocol: 'freedom', settings: passingAll(core), streamSettings: { sockopt: { dialerProxy: inner } } },
    { tag: inner, ...outbound },
  ];
}

/**
 * What has spoken already need not pay for the second outbound, in memory and in its half-close. Only sniffing tells the
 * core that, and here it changes no destination. Undefined if `tag` has no such outbound before it.
 */
export function shortcutOf(outbounds: Json[], tag: string): { sniffing: Json; rules: Json[] } | undefined {
  const outboundTag = innerTag(tag);
  if (!outbounds.some((outbound) => outbound.tag === outboundTag)) return undefined;
  const spoken = [{ protocol: ['tls', 'http'] }, { network: 'udp' }];
  return { sniffing: { enabled: true }, rules: spoken.map((each) => ({ type: 'field', ...each, outboundTag })) };
}

function innerTag(tag: string): string {
  return `${tag}-inner`;
}

/** Left alone, a later `freedom` refuses private addresses, and looks each name up on this machine to tell. */
function passingAll(core: CoreBuild): Json {
  if (supports(core, { xray: '26.5.3' })) return { finalRules: [{ action: 'allow' }] };
  return supports(core, { xray: '26.4.15' }) ? { ipsBlocked: [] } : {};
}
