import { refuse } from '../../../lib/errors.ts';
import { networkOf } from '../../address.ts';
import type { Tls, Transport, TransportType } from '../../upstream.ts';
import { extraOf } from './extra.ts';
import { withoutUndefined, type Fields } from './fields.ts';
import { addMasks } from './finalmask.ts';
import { headersIn } from './headers.ts';
import { cut, type Query } from './syntax.ts';
import { optionalTls, securityQuery } from './tls.ts';

const TYPES = new Map<string, TransportType>([
  ['tcp', 'tcp'],
  ['raw', 'tcp'],
  ['original', 'tcp'],
  ['none', 'tcp'],
  ['ws', 'ws'],
  ['websocket', 'ws'],
  ['grpc', 'grpc'],
  ['gun', 'grpc'],
  ['http', 'http'],
  ['h2', 'http'],
  ['httpupgrade', 'httpupgrade'],
  ['xhttp', 'xhttp'],
  ['splithttp', 'xhttp'],
  ['kcp', 'kcp'],
  ['mkcp', 'kcp'],
  ['quic', 'quic'],
]);

/** The transport and the TLS around it. */
export function layersOf(fields: Fields, { tlsByDefault = false } = {}): { transport: Transport; tls?: Tls } {
  const transport = withoutUndefined(transportOf(fields));
  const tls = optionalTls(fields, { byDefault: tlsByDefault });
  // Plain TCP has no Host header; clients take `host` for the server name there.
  const strayHost = transport.type === 'tcp' && !transport.headerType ? fields.text('host') : undefined;
  if (tls && strayHost) tls.sni ??= strayHost;
  addMasks(transport, networkOf({ transport, tls }), fields);
  return { transport, tls };
}

export function transportType(text: string): TransportType | undefined {
  return TYPES.get(text) ?? TYPES.get(/^[a-z\d]*/.exec(text.trim().toLowerCase())?.[0] ?? '');
}

function transportOf(fields: Fields): Transport {
  const type = typeOf(fields);
  switch (type) {
    case 'tcp':
      return fields.word('headertype') === 'http' ? { type, headerType: 'http', ...requestOf(fields) } : { type };
    case 'ws':
    case 'httpupgrade':
      return upgradeOf(type, fields);
    case 'http':
      return { type, ...requestOf(fields) };
    case 'xhttp':
      return { type, ...requestOf(fields), mode: fields.word('mode'), extra: extraOf(fields) };
    case 'grpc': {
      const serviceName = fields.text('servicename') ?? (fields.text('path')?.replace(/^\/$/, '') || undefined);
      return { type, serviceName, host: fields.text('authority'), mode: fields.word('mode') };
    }
    case 'kcp':
      return { type, headerType: fields.word('headertype'), seed: fields.exact('seed') };
    case 'quic':
      return {
        type,
        headerType: fields.word('headertype'),
        quicSecurity: fields.word('quicsecurity'),
        quicKey: fields.exact('key'),
      };
  }
}

function typeOf(fields: Fields): TransportType {
  const named = fields.text('type', 'net', 'network');
  const shadowrocket = named ? undefined : fields.word('obfs');
  if (shadowrocket === 'http') {
    fields.set('headerType', 'http');
    return 'tcp';
  }
  const type = transportType(named ?? shadowrocket ?? (fields.flag('ws') ? 'ws' : 'tcp'));
  return type ?? refuse(`the transport must be one of ${[...new Set(TYPES.values())].join(', ')}`);
}

type Request = Omit<Transport, 'type'>;

function requestOf(fields: Fields): Request {
  // Shadowrocket's obfsParam is either the Host or a JSON object of headers.
  const obfsParam = fields.text('obfsparam');
  const [obfsHeaders, obfsHost] = obfsParam?.startsWith('{') ? [obfsParam] : [undefined, obfsParam];
  const text = fields.text('headers') ?? obfsHeaders;
  const headers: [string, string][] = [];
  let host = fields.text('host') ?? obfsHost;
  for (const [name, value] of headersIn(text, fields)) {
    if (name.toLowerCase() === 'host') host ??= value;
    else headers.push([name, value]);
  }
  return {
    host,
    path: fields.text('path', 'wspath'),
    headers: headers.length > 0 ? Object.fromEntries(headers) : undefined,
  };
}

function upgradeOf(type: 'ws' | 'httpupgrade', fields: Fields): Transport {
  const { host, path, headers } = requestOf(fields);
  const [rest, inPath] = cutEarlyData(path ?? '');
  const earlyData = (inPath ?? fields.integer('ed')) || undefined;
  const earlyDataHeader = earlyData ? fields.text('eh') : undefined;
  return { type, host, path: rest || undefined, headers, earlyData, earlyDataHeader };
}

/** The path without `ed=N` in its query, and N. */
function cutEarlyData(path: string): [string, number?] {
  const [base, query] = cut(path, '?');
  const found = /(^|&)ed=(\d{1,9})(&|$)/.exec(query);
  if (!found) return [path];
  const rest = query.slice(0, found.index) + (found[1] && found[3]) + query.slice(found.index + found[0].length);
  return [base + (rest && `?${rest}`), Number(found[2])];
}

export function layersQuery({ transport, tls }: { transport: Transport; tls?: Tls }): Query {
  const { type, host, path, earlyData, headers, extra, masks } = transport;
  return {
    type,
    ...securityQuery(tls),
    [type === 'grpc' ? 'authority' : 'host']: host,
    // In the path, where every client looks for it.
    path: earlyData ? `${path ?? ''}${path?.includes('?') ? '&' : '?'}ed=${earlyData}` : path,
    eh: transport.earlyDataHeader,
    headers: headers && JSON.stringify(headers),
    serviceName: transport.serviceName,
    mode: transport.mode,
    headerType: transport.headerType,
    seed: transport.seed,
    quicSecurity: transport.quicSecurity,
    key: transport.quicKey,
    extra: extra && JSON.stringify(extra),
    fm: masks && JSON.stringify({ [networkOf({ transport, tls })]: masks }),
  };
}
