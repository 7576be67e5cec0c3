import { isIP } from 'node:net';
import type { Hop, Tls, Transport, Upstream } from './upstream.ts';

export interface Addressed {
  host: string;
  tls?: Tls;
  transport?: Transport;
}

const SENDS_HOST = new Set(['ws', 'httpupgrade', 'xhttp']);

/** The name that TLS asks for. Links that give only a Host header mean it for both. */
export function serverName({ host, tls, transport }: Addressed): string {
  const firstHost = transport?.host?.split(',')[0]?.trim();
  return tls?.sni ?? firstHost?.replace(/^([^:]+):\d+$/, '$1') ?? host;
}

/** The Host header of ws, httpupgrade and xhttp, unless it is just the address. */
export function hostHeader({ tls, transport }: Addressed): string | undefined {
  return transport?.host ?? tls?.sni;
}

/** What the transport itself travels on. */
export function networkOf({ tls, transport }: Partial<Addressed>): 'tcp' | 'udp' {
  const isHttp3 = transport?.type === 'xhttp' && tls?.alpn?.join() === 'h3';
  return isHttp3 || transport?.type === 'kcp' || transport?.type === 'quic' ? 'udp' : 'tcp';
}

export function isDialledByTcp(upstream: Upstream): upstream is Hop {
  if (upstream.protocol === 'direct' || ['hysteria', 'hysteria2', 'tuic', 'wireguard'].includes(upstream.protocol))
    return false;
  return networkOf(upstream) === 'tcp' && !('quic' in upstream && upstream.quic);
}

/** The same upstream with its first hop dialled at `ip`, still presenting the names that it would have. */
export function dialAt(upstream: Upstream, ip: string): Upstream {
  if (upstream.protocol === 'direct') return upstream;
  if (upstream.via) return { ...upstream, via: dialAt(upstream.via, ip) as Hop };
  const { host, tls, transport }: Addressed = upstream;
  const moved: Addressed = { host: ip };
  if (tls) moved.tls = { ...tls, sni: serverName(upstream) };
  if (transport && !isIP(host) && (SENDS_HOST.has(transport.type) || (transport.type === 'grpc' && !tls))) {
    moved.transport = { ...transport, host: hostHeader(upstream) ?? host };
  }
  return { ...upstream, ...moved };
}
