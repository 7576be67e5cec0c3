import { ExitpoolError } from '../../lib/errors.ts';
import type { Json } from '../protocols/outbounds/server.ts';
import { protocolSpec } from '../protocols/protocols.ts';
import type { Upstream } from '../upstream.ts';
import { canMux, whyNot } from './capabilities.ts';
import type { CoreBuild } from './core.ts';

export interface TaggedUpstream {
  tag: string;
  upstream: Upstream;
  mux?: number;
}

export function v2rayOutbound(core: CoreBuild, { tag, upstream, mux = 0 }: TaggedUpstream): Json {
  assertRuns(core, upstream);
  const outbound: Json = { tag, ...protocolSpec(upstream.protocol).v2ray!(upstream, core) };
  if (mux > 0 && canMux(core, upstream)) {
    outbound.mux = { enabled: true, concurrency: mux, ...(core.name === 'xray' && { xudpProxyUDP443: 'allow' }) };
  }
  return outbound;
}

/** The `outbounds` and `endpoints` of a sing-box config. */
export function singBoxOutbounds(core: CoreBuild, upstreams: TaggedUpstream[]): Json {
  const outbounds: Json[] = [];
  const endpoints: Json[] = [];
  for (const { tag, upstream } of upstreams) {
    assertRuns(core, upstream);
    const { detour, ...outbound } = protocolSpec(upstream.protocol).singBox!(upstream, core);
    const carrier = detour && `${tag}-carrier`;
    (upstream.protocol === 'wireguard' ? endpoints : outbounds).push({ tag, ...outbound, detour: carrier });
    if (detour) outbounds.push({ tag: carrier, ...detour });
  }
  return { outbounds, endpoints: endpoints.length > 0 ? endpoints : undefined };
}

function assertRuns(core: CoreBuild, upstream: Upstream): void {
  const reason = whyNot(core, upstream);
  if (reason) throw new ExitpoolError('bad_input', `${upstream.name}: ${reason}`);
}
