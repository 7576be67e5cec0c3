import { serverName, type Addressed } from '../../address.ts';
import type { Transport } from '../../upstream.ts';
import { XRAY_MASKS } from './masks.ts';
import { ANY, must, NO_CORE, SING_BOX, V2RAY_AND_XRAY, wish, type Need, type Support } from './support.ts';
import { extraNeeds } from './xhttp-extra.ts';

export const EARLY_DATA_HEADER = 'Sec-WebSocket-Protocol';
const PACKET_DISGUISES = new Set(['srtp', 'utp', 'wechat-video', 'dtls', 'wireguard']);
const XRAY: Support = { xray: ANY };

/** What an upstream's transport asks of a core. */
export function transportNeeds(upstream: Addressed): Need[] {
  const { transport, tls } = upstream;
  switch (transport?.type) {
    case undefined:
      return [];
    case 'tcp':
      if (!transport.headerType) return [];
      return [must(`the ${transport.headerType} disguise`, transport.headerType === 'http' ? V2RAY_AND_XRAY : NO_CORE)];
    case 'ws':
      return [
        ...(transport.earlyData ? [wish('early data', earlyDataSupport(transport))] : []),
        // sing-box would escape the `?` and so ask for another path.
        ...(transport.path?.includes('?') ? [wish('the query in the ws path', V2RAY_AND_XRAY)] : []),
      ];
    case 'httpupgrade':
      return [
        must('httpupgrade', { xray: '1.8.9', 'sing-box': ANY }),
        ...(transport.earlyData ? [wish('early data', XRAY)] : []),
      ];
    case 'grpc':
      return grpcNeeds(upstream, transport);
    case 'http':
      if (!tls) return [must('h2 without TLS', SING_BOX)];
      return [
        must('h2', { v2ray: ANY, 'sing-box': ANY }),
        ...(transport.headers ? [wish('h2 headers', { v2ray: '4.39', 'sing-box': ANY })] : []),
      ];
    case 'xhttp':
      return [must('xhttp', { xray: '24.10.31' }), ...extraNeeds(transport.extra ?? {})];
    case 'kcp':
      return [must('kcp', { v2ray: ANY, ...XRAY_MASKS }), ...(transport.masks ? [] : disguiseNeeds(transport))];
    case 'quic': {
      const isPlain = tls && !transport.headerType && (transport.quicSecurity ?? 'none') === 'none';
      return [
        must('quic', { v2ray: ANY, 'sing-box': ANY, tags: ['with_quic'] }),
        ...(isPlain ? [] : [must('quic without TLS, or with a key or disguise', { v2ray: ANY })]),
        ...disguiseNeeds(transport),
      ];
    }
  }
}

export function earlyDataSupport({ earlyDataHeader = EARLY_DATA_HEADER }: Transport): Support {
  const isUsual = earlyDataHeader.toLowerCase() === EARLY_DATA_HEADER.toLowerCase();
  return { v2ray: '4.39', 'sing-box': ANY, ...(isUsual && XRAY) };
}

function grpcNeeds(upstream: Addressed, { host, mode, serviceName }: Transport): Need[] {
  const needs = [must('grpc', { v2ray: '4.36', xray: ANY, 'sing-box': ANY })];
  if (serviceName?.startsWith('/')) needs.push(must('a custom gRPC path', XRAY));
  if (mode === 'multi') needs.push(wish("gRPC's multi mode", XRAY));
  if (host && !(upstream.tls && host === serverName(upstream))) needs.push(wish("gRPC's authority", XRAY));
  return needs;
}

function disguiseNeeds({ headerType }: Transport): Need[] {
  return !headerType || PACKET_DISGUISES.has(headerType) ? [] : [must(`the ${headerType} disguise`, NO_CORE)];
}
