import { refuse } from '../../../lib/errors.ts';
import { addTo } from '../../../lib/maps.ts';
import { protocolOfScheme, type Draft } from '../../protocols/link.ts';
import { Fields, fieldText, section } from '../../protocols/links/fields.ts';
import {
  addEchByDns,
  configDraft,
  entriesOf,
  firstOf,
  frontNameOf,
  pemText,
  pluginText,
  unsupported,
  Vocabulary,
  type Entry,
  type Settings,
  type Tree,
} from './entry.ts';
import { withNamedFronts, type Group } from './fronts.ts';

const NOT_PROXIES = ['selector', 'urltest', 'direct', 'block', 'dns'];

const VOCABULARY = new Vocabulary({
  same: `server uuid username password method alter_id flow version plugin plugin_opts up up_mbps down down_mbps auth_str
    congestion_control udp_relay_mode private_key_passphrase host_key peer_public_key pre_shared_key address local_address
    reserved mtu quic tls.server_name tls.alpn tls.insecure tls.disable_sni tls.utls.fingerprint transport.type
    transport.host transport.path transport.headers transport.service_name udp_over_tcp obfs headers
    tls.certificate_public_key_sha256`,
  renamed: {
    tag: 'name',
    server_port: 'port',
    server_ports: 'ports',
    user: 'username',
    security: 'cipher',
    'obfs.type': 'obfs',
    'obfs.password': 'obfs-password',
    'udp_over_tcp.enabled': 'udp_over_tcp',
    'tls.reality.public_key': 'pbk',
    'tls.reality.short_id': 'sid',
    'transport.max_early_data': 'ed',
    'transport.early_data_header_name': 'eh',
    'peer.address': 'server',
    'peer.server': 'server',
    'peer.port': 'port',
    'peer.server_port': 'port',
    'peer.public_key': 'publicKey',
    'peer.pre_shared_key': 'presharedKey',
    'peer.reserved': 'reserved',
  },
  harmless: `type network private_key packet_encoding tcp_fast_open tcp_multi_path udp_fragment connect_timeout
    domain_strategy domain_resolver heartbeat system name workers idle_session_check_interval idle_session_timeout
    min_idle_session tls.enabled tls.certificate tls.utls.enabled tls.reality.enabled tls.ech.enabled tls.ech.config
    tls.ech.query_server_name tls.client_certificate tls.client_key
    transport.idle_timeout transport.ping_timeout transport.permit_without_stream peer.allowed_ips`,
});

export function singBoxEntries(tree: Tree, config: Settings): Entry[] {
  const readOutbound = singBoxReader([config.outbounds].flat());
  const resolvers = new Map<unknown, unknown[]>();
  for (const { detour, server, server_port, address, type = 'udp' } of [section(config.dns).servers]
    .flat()
    .map(section)) {
    const port = type === 'udp' && server_port ? `:${fieldText(server_port)}` : '';
    const host = fieldText(server);
    if (detour) addTo(resolvers, detour, host ? (port && host.includes(':') ? `[${host}]` : host) + port : address);
  }
  const read = (outbound: Settings): Draft | undefined => {
    const draft = readOutbound(outbound);
    if (draft?.protocol === 'wireguard') draft.fields.set('dns', fieldText(resolvers.get(outbound.tag)));
    return draft;
  };
  const entries = [...entriesOf(tree, config.outbounds, read), ...entriesOf(tree, config.endpoints, read)];
  return withNamedFronts(entries, singBoxGroup);
}

export function singBoxGroup({ type, outbounds, default: chosen, detour }: Settings): Group | undefined {
  const members: unknown[] = Array.isArray(outbounds) ? outbounds : [];
  if (type === 'selector') return { members: chosen ? [chosen] : members.slice(0, 1), isChoice: members.length > 1 };
  if (type === 'direct' && detour) return { members: [detour] };
  return type === 'urltest' ? { members } : undefined;
}

/** Reads one of these outbounds, which may refer to the others. */
export function singBoxReader(list: unknown[]): (outbound: Settings) => Draft | undefined {
  const outbounds = list.map(section);
  const directs = new Set(outbounds.filter(({ type, detour }) => type === 'direct' && !detour).map(({ tag }) => tag));
  const carriers = new Map(
    outbounds.filter(({ type, tag }) => type === 'shadowtls' && tag).map((outbound) => [outbound.tag, outbound]),
  );
  const detours = new Set(
    outbounds.filter(({ type, detour }) => type === 'shadowsocks' && detour).map(({ detour }) => detour),
  );
  return (outbound) => {
    // A ShadowTLS outbound that carries a Shadowsocks one is half of that server.
    if (outbound.type === 'shadowtls' && detours.has(outbound.tag)) return undefined;
    const carrier = outbound.type === 'shadowsocks' ? carriers.get(outbound.detour) : undefined;
    const whole = carrier ? overShadowtls(outbound, carrier) : outbound;
    const { detour } = carrier ?? outbound;
    if (!detour || directs.has(detour)) return draftOf(whole);
    const draft = draftOf({ ...whole, detour: undefined });
    return draft && { ...draft, frontName: frontNameOf(detour) };
  };
}

function overShadowtls({ detour, ...outbound }: Settings, carrier: Settings): Settings {
  const plugin = pluginText('shadow-tls', {
    host: fieldText(section(carrier.tls).server_name),
    password: fieldText(carrier.password),
    version: fieldText(carrier.version) ?? '1',
  });
  return { ...outbound, server: carrier.server, server_port: carrier.server_port, plugin };
}

function draftOf({ peers, auth, ...outbound }: Settings): Draft | undefined {
  const type = fieldText(outbound.type)?.toLowerCase() ?? '';
  if (NOT_PROXIES.includes(type)) return undefined;
  if (type === 'tor') refuse('a tor outbound would run a program; use a tor:// link to a Tor that already runs');
  if (outbound.private_key_path) refuse('private_key_path names a local file, and those are never read');
  const protocol = protocolOfScheme(type) ?? unsupported(type);
  const fields = new Fields().set('privateKey', pemText(outbound.private_key));
  fields.set('auth', Buffer.from(fieldText(auth) ?? '', 'base64').toString());
  if (protocol === 'shadowtls') fields.set('version', fieldText(outbound.version) ?? '1');
  if (Array.isArray(peers) && peers.length > 1) fields.ignore('peers after the first');
  addTls(section(outbound.tls), fields);
  return configDraft(protocol, VOCABULARY.translate({ ...outbound, peer: firstOf(peers) }, fields));
}

function addTls(tls: Settings, fields: Fields): void {
  if (!tls.enabled) return void fields.set('security', 'none');
  fields.set('security', section(tls.reality).enabled ? 'reality' : 'tls').set('ca', pemText(tls.certificate));
  if (tls.client_certificate_path || tls.client_key_path)
    refuse('the client certificate names a local file, and those are never read');
  fields.set('clientCertificate', pemText(tls.client_certificate)).set('clientKey', pemText(tls.client_key));
  const ech = section(tls.ech);
  if (!ech.enabled) return;
  const config = pemText(ech.config)?.replace(/-----[A-Z ]+-----|\s/g, '');
  if (config) fields.set('ech', config);
  else if (ech.config_path) refuse('the ECH config names a local file, and those are never read');
  else addEchByDns(fields, ech.query_server_name);
}
