/** The transport and TLS under vmess, vless, trojan and their like, as each core spells them. */
import { hostHeader, networkOf, type Addressed } from '../../address.ts';
import type { CoreBuild } from '../../cores/core.ts';
import type { Transport } from '../../upstream.ts';
import { maskNeeds } from './masks.ts';
import type { Json } from './server.ts';
import { supports, type Need } from './support.ts';
import { singBoxTls, tlsNeeds, v2rayTls } from './tls.ts';
import { EARLY_DATA_HEADER, earlyDataSupport, transportNeeds } from './transport-needs.ts';
import { siftExtra } from './xhttp-extra.ts';

type Streamed = Addressed & { protocol: string };

export function streamNeeds(upstream: Streamed): Need[] {
  return [
    ...tlsNeeds(upstream),
    ...transportNeeds(upstream),
    ...maskNeeds(upstream.transport?.masks, networkOf(upstream)),
  ];
}

/** An outbound of v2ray or Xray, with the protocol's own `settings`. */
export function v2rayStream(upstream: Streamed, core: CoreBuild, settings: Json): Json {
  const { protocol, transport = { type: 'tcp' } } = upstream;
  const layers = { ...v2rayTransport(transport, hostHeader(upstream), core), ...v2rayTls(upstream, core) };
  if (transport.masks) layers.finalmask = { [networkOf(upstream)]: transport.masks };
  return { protocol, settings, streamSettings: { network: transport.type, ...layers } };
}

function v2rayTransport(transport: Transport, host: string | undefined, core: CoreBuild): Json {
  const { path, headers, headerType } = transport;
  const isXray = core.name === 'xray';
  const header = headerType && { type: headerType };
  switch (transport.type) {
    case 'tcp': {
      if (!headerType) return {};
      const request = { path: list(path), headers: transport.host || headers ? headerLists(transport) : undefined };
      return { tcpSettings: { header: { type: headerType, request } } };
    }
    case 'ws': {
      const earlyData = supports(core, earlyDataSupport(transport)) ? transport.earlyData : undefined;
      if (isXray) return { wsSettings: { host, path: withEarlyData(path, earlyData), headers } };
      const early = earlyData && {
        maxEarlyData: earlyData,
        earlyDataHeaderName: transport.earlyDataHeader ?? EARLY_DATA_HEADER,
      };
      return { wsSettings: { path, headers: { ...headers, Host: host }, ...(early || {}) } };
    }
    case 'httpupgrade':
      return { httpupgradeSettings: { host, path: withEarlyData(path, transport.earlyData), headers } };
    case 'grpc': {
      const xrayOnly = isXray && { authority: transport.host, multiMode: transport.mode === 'multi' };
      return { grpcSettings: { serviceName: transport.serviceName, ...xrayOnly } };
    }
    case 'http':
      return { httpSettings: { host: list(transport.host), path, headers: headers && headerLists({ headers }) } };
    case 'xhttp': {
      // Where there is an `extra`, Xray reads the headers from it alone.
      const extra = { headers, ...siftExtra(transport.extra ?? {}).kept };
      return { xhttpSettings: { host, path, mode: transport.mode, extra } };
    }
    case 'kcp':
      return isXray ? { finalmask: { udp: kcpMasks(transport) } } : { kcpSettings: { header, seed: transport.seed } };
    case 'quic':
      return { quicSettings: { header, security: transport.quicSecurity, key: transport.quicKey } };
  }
}

function kcpMasks({ headerType, seed }: Transport): Json[] {
  return [
    ...(headerType ? [{ type: `header-${headerType.replace('-video', '')}` }] : []),
    seed ? { type: 'mkcp-aes128gcm', settings: { password: seed } } : { type: 'mkcp-original' },
  ];
}

export function singBoxStream(upstream: Streamed, core: CoreBuild): Json {
  const { transport } = upstream;
  return { tls: singBoxTls(upstream, core), transport: transport && singBoxTransport(transport, hostHeader(upstream)) };
}

function singBoxTransport(transport: Transport, host: string | undefined): Json | undefined {
  const { type, path, headers, earlyData } = transport;
  switch (type) {
    case 'tcp':
      return undefined;
    case 'ws':
      return {
        type,
        path: path?.split('?')[0],
        headers: { ...headers, Host: host },
        max_early_data: earlyData,
        early_data_header_name: earlyData ? (transport.earlyDataHeader ?? EARLY_DATA_HEADER) : undefined,
      };
    case 'httpupgrade':
      return { type, host, path, headers };
    case 'grpc':
      return { type, service_name: transport.serviceName };
    case 'http':
      return { type, host: list(transport.host), path, headers };
    default:
      return { type };
  }
}

function withEarlyData(path = '/', bytes: number | undefined): string {
  return bytes ? `${path}${path.includes('?') ? '&' : '?'}ed=${bytes}` : path;
}

function headerLists({ host, headers = {} }: Pick<Transport, 'host' | 'headers'>): Json {
  return { ...Object.fromEntries(Object.entries(headers).map(([name, value]) => [name, [value]])), Host: list(host) };
}

function list(text: string | undefined): string[] | undefined {
  return text?.split(',').map((item) => item.trim());
}
