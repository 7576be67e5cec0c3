import { ExitpoolError } from '../../lib/errors.ts';
import { section } from '../protocols/links/fields.ts';
import type { Json } from '../protocols/outbounds/server.ts';
import { supports } from '../protocols/outbounds/support.ts';
import { protocolSpec } from '../protocols/protocols.ts';
import type { Upstream } from '../upstream.ts';
import { canMux, whyNot } from './capabilities.ts';
import { CHAINS_WHOLE_STREAM } from './chain-needs.ts';
import type { CoreBuild } from './core.ts';
import { behindFreedom, dropsLateBytes } from './late-bytes.ts';
import { frontTag, taggedHops, type TaggedUpstream } from './tags.ts';
import { resolverBehindFront } from './tunnel-dns.ts';

/** The first has the upstream's tag. `asReleased` gives what version 0.1.0 wrote: one for each hop, and no more. */
export function v2rayOutbounds(core: CoreBuild, tagged: TaggedUpstream, { asReleased = false } = {}): Json[] {
  const [own, ...fronts] = taggedHops(tagged).map((hop) => v2rayOutbound(core, hop)) as [Json, ...Json[]];
  // Mux has frames of its own, and a front is fed by the hop behind it.
  if (asReleased || own.mux || !dropsLateBytes(core, tagged.upstream)) return [own, ...fronts];
  return [...behindFreedom(core, own), ...fronts];
}

export function v2rayOutbound(core: CoreBuild, { tag, upstream, mux = 0 }: TaggedUpstream): Json {
  assertRuns(core, upstream);
  const outbound: Json = { tag, ...protocolSpec(upstream.protocol).v2ray!(upstream, core) };
  if (mux > 0 && canMux(core, upstream)) {
    outbound.mux = { enabled: true, concurrency: mux, ...(core.name === 'xray' && { xudpProxyUDP443: 'allow' }) };
  }
  if (!upstream.via) return outbound;
  if (core.name === 'v2ray')
    return { ...outbound, proxySettings: { tag: frontTag(tag), transportLayer: supports(core, CHAINS_WHOLE_STREAM) } };
  const sockopt = { dialerProxy: frontTag(tag), penetrate: true };
  return { ...outbound, streamSettings: { ...section(outbound.streamSettings), sockopt } };
}

/** The `outbounds` and `endpoints` of a sing-box config. */
export function singBoxOutbounds(core: CoreBuild, upstreams: TaggedUpstream[]): Json {
  const outbounds: Json[] = [];
  const endpoints: Json[] = [];
  for (const hop of upstreams.flatMap(taggedHops)) {
    const { tag, upstream } = hop;
    assertRuns(core, upstream);
    const { detour, ...outbound } = protocolSpec(upstream.protocol).singBox!(upstream, core);
    const dialling = upstream.via && { detour: frontTag(tag), domain_resolver: resolverBehindFront(hop) };
    const carrier = `${tag}-carrier`;
    const list = upstream.protocol === 'wireguard' ? endpoints : outbounds;
    list.push({ tag, ...outbound, ...(detour ? { detour: carrier } : dialling) });
    if (detour) outbounds.push({ tag: carrier, ...detour, ...dialling });
  }
  return { outbounds, endpoints: endpoints.length > 0 ? endpoints : undefined };
}

function assertRuns(core: CoreBuild, upstream: Upstream): void {
  const reason = whyNot(core, upstream);
  if (reason) throw new ExitpoolError('bad_input', `${upstream.name}: ${reason}`);
}
