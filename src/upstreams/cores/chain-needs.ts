/** What a core must have to dial one server through another. Where it lacks that, it may well dial directly. */
import { isIP } from 'node:net';
import { isDialledByTcp, type Addressed } from '../address.ts';
import { hopsOf } from '../chain.ts';
import { isEchLookedUp } from '../protocols/outbounds/ech.ts';
import {
  ANY,
  must,
  NO_CORE,
  supports,
  V2RAY_AND_XRAY,
  wish,
  type Need,
  type Support,
} from '../protocols/outbounds/support.ts';
import { protocolSpec } from '../protocols/protocols.ts';
import type { Hop, Upstream } from '../upstream.ts';
import type { CoreBuild } from './core.ts';
import { hasNamedPeer } from './tunnel-dns.ts';

/** Before this, v2ray leaves out the transport of a chained server, and runs its datagrams together. */
export const CHAINS_WHOLE_STREAM: Support = { v2ray: '5', xray: ANY, 'sing-box': ANY };

/** For the step from `front` to `hop`. */
export function chainNeeds(hop: Hop, front: Hop): Need[] {
  const { tls, transport }: Addressed = hop;
  const kind = transport && transport.type !== 'tcp' ? transport.type : hop.protocol;
  const needs = [must(`${kind} behind another server`, carriageSupport(hop))];
  if (!isDialledByTcp(hop) && !passesUdp(front))
    needs.push(must(`${kind} behind a front that carries no UDP`, NO_CORE));
  if (sendsOwnDatagrams(hop) && passesUdp(hop)) needs.push(wish('UDP through this chain', CHAINS_WHOLE_STREAM));
  // Each of these would look the server's name up on this machine.
  if (tls?.ech && isEchLookedUp(tls.ech)) needs.push(must('ECH from the DNS behind another server', NO_CORE));
  if (front.protocol === 'socks' && front.version === '4' && !isIP(hop.host))
    needs.push(must('a server with a name behind SOCKS4 (use socks4a)', NO_CORE));
  // sing-box would wait for ever for the one tunnel while it starts the other.
  if (hasNamedPeer(hop) && hopsOf(front).some(({ protocol }) => protocol === 'wireguard'))
    needs.push(must('WireGuard behind WireGuard, unless its endpoint is an IP address', NO_CORE));
  if (!isDialledByTcp(hop) && !['wireguard', 'kcp'].includes(kind) && breaksQuic(front))
    needs.push(must(`${kind} behind Shadowsocks, vmess, gRPC or h2`, NO_CORE));
  // sing-box loses what comes in one vmess chunk with the VLESS reply.
  if (hop.protocol === 'vless' && !tls && kind === 'vless' && front.protocol === 'vmess')
    needs.push(must('plain vless behind vmess', V2RAY_AND_XRAY));
  return needs;
}

/** Through these, sing-box cuts QUIC's largest packets short, or ends the stream with the handshake. */
function breaksQuic(front: Hop): boolean {
  const { transport }: Addressed = front;
  return ['shadowsocks', 'vmess'].includes(front.protocol) || ['grpc', 'http'].includes(transport?.type ?? '');
}

/**
 * v2ray forgets the front for gRPC, h2 and QUIC. For QUIC, Xray looks the server up itself or shares a direct connection.
 * naive looks it up too, and Hysteria 1 breaks off behind most fronts.
 */
function carriageSupport(hop: Hop): Support {
  const { transport }: Addressed = hop;
  if (hop.protocol === 'naive' || hop.protocol === 'hysteria') return NO_CORE;
  if (transport?.type === 'kcp') return { xray: ANY };
  if (!isDialledByTcp(hop)) return { 'sing-box': ANY };
  const v2ray = transport?.type === 'ws' || transport?.headerType ? CHAINS_WHOLE_STREAM.v2ray : ANY;
  // Xray's `penetrate` sends xhttp's downloads through the front too.
  const xray = transport?.type === 'xhttp' ? '25.1.1' : ANY;
  return { xray, 'sing-box': ANY, ...(['tcp', 'ws'].includes(transport?.type ?? 'tcp') && { v2ray }) };
}

/** Whether datagrams get through every hop, on this core or else on the best. */
export function passesUdp(upstream: Upstream, core?: CoreBuild): boolean {
  if (!protocolSpec(upstream.protocol).carriesUdp(upstream)) return false;
  if (!upstream.via || !sendsOwnDatagrams(upstream)) return true;
  return (!core || supports(core, CHAINS_WHOLE_STREAM)) && passesUdp(upstream.via, core);
}

/** The others carry datagrams inside the connection that they have anyway. */
function sendsOwnDatagrams(upstream: Upstream): boolean {
  return upstream.protocol === 'socks' || (upstream.protocol === 'shadowsocks' && !upstream.plugin);
}
