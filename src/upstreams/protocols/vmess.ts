import { refuse } from '../../lib/errors.ts';
import type { CoreBuild } from '../cores/core.ts';
import type { Vmess } from '../upstream.ts';
import { Fields, fieldText, jsonObject } from './links/fields.ts';
import { readIdLink } from './links/id.ts';
import { cut, decodeName, percentDecode, writeLink } from './links/syntax.ts';
import { layersOf, layersQuery, transportType } from './links/transport.ts';
import { serverOf, uuidOf } from './links/values.ts';
import { singBoxServer } from './outbounds/server.ts';
import { singBoxStream, streamNeeds, v2rayStream } from './outbounds/stream.ts';
import { ANY, EVERY_CORE, NO_CORE, supports, wish, type Support } from './outbounds/support.ts';
import { canonicalUuid } from './outbounds/user-id.ts';
import type { ProtocolSpec } from './spec.ts';

const CIPHERS = new Map<string, Support>([
  ['auto', EVERY_CORE],
  ['aes-128-gcm', EVERY_CORE],
  ['chacha20-poly1305', EVERY_CORE],
  ['none', { ...EVERY_CORE, xray: [ANY, '26.7.11'] }],
  ['zero', { v2ray: '4.35', xray: [ANY, '26.7.11'], 'sing-box': ANY }],
  ['aes-128-cfb', NO_CORE],
]);

/** The JSON form's keys, and the parameters that they stand for. */
const JSON_KEYS = { ps: 'name', add: 'server', id: 'uuid', aid: 'alterId', scy: 'cipher', net: 'type' };

/** The JSON form keeps each transport's own settings in `type`, `host` and `path`. */
const REUSED_KEYS: Record<string, Record<string, string>> = {
  grpc: { type: 'mode', host: 'authority', path: 'serviceName' },
  xhttp: { type: 'mode' },
  kcp: { path: 'seed' },
  quic: { host: 'quicSecurity', path: 'key' },
};

const COMMON_KEYS = new Map(Object.entries({ ...JSON_KEYS, type: 'headerType' }));
const KEYS_BY_TRANSPORT = new Map(
  Object.entries(REUSED_KEYS).map(([type, keys]) => [type, new Map([...COMMON_KEYS, ...Object.entries(keys)])]),
);

export const vmess: ProtocolSpec<Vmess> = {
  schemes: ['vmess'],
  read: (body) => readJsonForm(body) ?? readIdLink(body),
  build: (fields) => ({
    protocol: 'vmess',
    ...serverOf(fields),
    uuid: uuidOf(fields, { allowShort: true }),
    cipher: cipherOf(fields),
    alterId: fields.integer('alterid', 'aid') ?? 0,
    ...layersOf(fields),
  }),
  write: writeJsonForm,
  needs: (upstream) => [
    ...streamNeeds(upstream),
    wish(`the vmess cipher ${upstream.cipher}`, CIPHERS.get(upstream.cipher) ?? NO_CORE),
    ...(upstream.alterId > 0 ? [wish('alterId', { v2ray: ANY, 'sing-box': ANY })] : []),
  ],
  carriesUdp: () => true,
  v2ray(upstream, core) {
    const user = { id: canonicalUuid(upstream.uuid), alterId: upstream.alterId, security: cipherFor(upstream, core) };
    return v2rayStream(upstream, core, { vnext: [{ address: upstream.host, port: upstream.port, users: [user] }] });
  },
  singBox: (upstream, core) => ({
    ...singBoxServer('vmess', upstream),
    uuid: canonicalUuid(upstream.uuid),
    alter_id: upstream.alterId,
    security: cipherFor(upstream, core),
    ...singBoxStream(upstream, core),
  }),
};

function cipherOf(fields: Fields): string {
  const cipher = fields.text('cipher', 'encryption')?.toLowerCase().replace('-ietf', '') ?? 'auto';
  // The client picks the cipher, so any server takes `auto`.
  return CIPHERS.has(cipher) ? cipher : (fields.ignore('cipher') ?? 'auto');
}

function keysFor(network: string): Map<string, string> {
  return KEYS_BY_TRANSPORT.get(transportType(network) ?? '') ?? COMMON_KEYS;
}

function readJsonForm(body: string): Fields | undefined {
  const encoded = percentDecode(body.replace(/[ \t#].*/s, '')).replace(/[^\w+/=-]/g, '');
  const text = Buffer.from(encoded, 'base64').toString().trimStart();
  if (!/^\{\s*"/.test(text)) return undefined;
  const json =
    jsonObject(text.slice(0, text.lastIndexOf('}') + 1)) ?? refuse('the base64 holds JSON that is cut off or damaged');
  const keys = keysFor(fieldText(json.net) ?? '');
  const fields = new Fields();
  for (const [key, value] of Object.entries(json)) {
    const given = fieldText(value);
    // Filler such as `---` stands in `type` when it means nothing.
    if (key === 'type' && !/^[a-z]/i.test(given ?? '')) continue;
    const isCipher = key === 'security' && CIPHERS.has(given ?? '');
    fields.set(isCipher ? 'encryption' : (keys.get(key.toLowerCase()) ?? key), given);
  }
  return fields.set('name', decodeName(cut(body, '#')[1]));
}

/** The JSON form is the only one that every client reads. It has no place for REALITY. */
function writeJsonForm(upstream: Vmess): string {
  const { name, host: server, port, uuid, alterId, cipher } = upstream;
  const query = layersQuery(upstream);
  if (upstream.tls?.reality)
    return writeLink('vmess', [uuid], upstream, { encryption: cipher, alterId: alterId || undefined, ...query });
  const { security, allowInsecure, ...rest } = query;
  const jsonKeys = new Map([...keysFor(upstream.transport.type)].map(([key, parameter]) => [parameter, key]));
  const tls = security === 'tls' ? 'tls' : '';
  const settings = { v: 2, name, server, port, uuid, alterId, cipher, tls, insecure: allowInsecure, ...rest };
  const entries = Object.entries(settings).flatMap(([key, value]) =>
    value === undefined ? [] : [[jsonKeys.get(key) ?? key, String(typeof value === 'boolean' ? Number(value) : value)]],
  );
  return `vmess://${Buffer.from(JSON.stringify(Object.fromEntries(entries))).toString('base64')}`;
}

/** The client picks the cipher and a server takes any, so `auto` stands in for one that the core lacks. */
function cipherFor({ cipher }: Vmess, core: CoreBuild): string {
  return supports(core, CIPHERS.get(cipher) ?? NO_CORE) ? cipher : 'auto';
}
