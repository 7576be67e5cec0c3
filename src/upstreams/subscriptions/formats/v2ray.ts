/** Client configs of V2Ray and Xray. */
import { protocolOfScheme, type Draft } from '../../protocols/link.ts';
import { Fields, fieldText } from '../../protocols/links/fields.ts';
import { addAuthority } from '../../protocols/links/syntax.ts';
import { transportType } from '../../protocols/links/transport.ts';
import {
  entriesOf,
  firstOf,
  firstText,
  section,
  unsupported,
  Vocabulary,
  type Entry,
  type Settings,
  type Tree,
} from './entry.ts';

const NOT_PROXIES = ['freedom', 'direct', 'blackhole', 'block', 'dns', 'loopback'];

const OUTBOUND = new Vocabulary({ renamed: { tag: 'name' }, harmless: 'protocol settings streamSettings' });

const SERVER = new Vocabulary({
  same: 'port password method alterId flow encryption version uot',
  renamed: { address: 'server', id: 'uuid', security: 'cipher', user: 'username', pass: 'password' },
  harmless: 'level userLevel email ota ivCheck',
});

const WIREGUARD = new Vocabulary({
  same: 'secretKey address mtu reserved publicKey preSharedKey',
  renamed: {},
  harmless: 'peers endpoint allowedIPs noKernelTun kernelMode workers domainStrategy',
});

const STREAM = new Vocabulary({
  same: `network security tlsSettings.serverName tlsSettings.alpn tlsSettings.fingerprint tlsSettings.allowInsecure
    realitySettings.serverName realitySettings.fingerprint realitySettings.shortId tcpSettings.header.request.headers
    wsSettings.path wsSettings.host wsSettings.headers httpupgradeSettings.path httpupgradeSettings.host
    httpupgradeSettings.headers httpSettings.path httpSettings.host httpSettings.headers grpcSettings.serviceName
    grpcSettings.authority kcpSettings.seed quicSettings.key hysteriaSettings.auth hysteriaSettings.up hysteriaSettings.down`,
  renamed: {
    'tlsSettings.echConfigList': 'ech',
    'tlsSettings.pinnedPeerCertSha256': 'pcs',
    'realitySettings.publicKey': 'pbk',
    'realitySettings.password': 'pbk',
    'realitySettings.spiderX': 'spx',
    'realitySettings.mldsa65Verify': 'pqv',
    'tcpSettings.header.type': 'headerType',
    'kcpSettings.header.type': 'headerType',
    'quicSettings.header.type': 'headerType',
    'quicSettings.security': 'quicSecurity',
    'wsSettings.maxEarlyData': 'ed',
    'wsSettings.earlyDataHeaderName': 'eh',
  },
  harmless: `xhttpSettings tlsSettings.show realitySettings.show tcpSettings.header.request.path
    tcpSettings.header.request.version tcpSettings.header.response grpcSettings.multiMode grpcSettings.idle_timeout
    grpcSettings.health_check_timeout grpcSettings.permit_without_stream hysteriaSettings.version sockopt.tcpFastOpen
    sockopt.tcpNoDelay sockopt.tcpKeepAliveIdle sockopt.tcpKeepAliveInterval sockopt.domainStrategy`,
});

export function v2rayEntries(tree: Tree, config: Settings): Entry[] {
  // Panels serve a list of whole configs, each named by its `remarks`.
  const name = fieldText(config.remarks);
  const lists = [config.outbound ? [config.outbound] : [], config.outbounds, config.outboundDetour];
  return lists.flatMap((list) =>
    entriesOf(tree, list, (outbound) => draftOf(outbound, name)).flatMap((entry, index) => {
      const outbound = section((list as unknown[])[index]);
      const parts = oneForEachServer(outbound);
      return parts.length > 1 ? parts.map((part) => ({ line: entry.line, draft: () => draftOf(part, name) })) : entry;
    }),
  );
}

function oneForEachServer(outbound: Settings): Settings[] {
  const { vnext, servers } = section(outbound.settings);
  return [vnext ?? servers].flat().map((server) => ({ ...outbound, settings: { servers: [server] } }));
}

function draftOf(outbound: Settings, name: string | undefined): Draft | undefined {
  const type = fieldText(outbound.protocol)?.toLowerCase() ?? '';
  if (NOT_PROXIES.includes(type)) return undefined;
  // Xray's `hysteria` is version 2.
  const protocol = type === 'hysteria' ? 'hysteria2' : (protocolOfScheme(type) ?? unsupported(type));
  const fields = OUTBOUND.translate(outbound, new Fields().set('name', name));
  const settings = section(outbound.settings);
  if (protocol === 'wireguard') addWireguard(settings, fields);
  else addServer(settings, fields);
  addStream(section(outbound.streamSettings), fields);
  return { protocol, fields };
}

function addServer({ vnext, servers, ...flat }: Settings, fields: Fields): void {
  const { users, ...server } = firstOf(vnext ?? servers);
  SERVER.translate({ ...flat, ...server, ...firstOf(users) }, fields);
}

function addWireguard(settings: Settings, fields: Fields): void {
  const peer = firstOf(settings.peers);
  if (Array.isArray(settings.peers) && settings.peers.length > 1) fields.ignore('peers after the first');
  WIREGUARD.translate({ ...settings, ...peer }, addAuthority(fields, fieldText(peer.endpoint) ?? '', true));
}

function addStream({ rawSettings, splithttpSettings, xtlsSettings, ...given }: Settings, fields: Fields): void {
  const network = fieldText(given.network) ?? 'tcp';
  const security = fieldText(given.security)?.toLowerCase().replace('xtls', 'tls') || 'none';
  const all: Settings = {
    tcpSettings: rawSettings,
    xhttpSettings: splithttpSettings,
    tlsSettings: xtlsSettings,
    ...given,
  };
  // Editors leave sections behind for transports that are no longer chosen.
  const inUse = [`${transportType(network) ?? network}Settings`, `${security}Settings`];
  const stream = Object.fromEntries(
    Object.entries(all).filter(([key]) => !key.endsWith('Settings') || inUse.includes(key)),
  );
  const request = section(section(section(stream.tcpSettings).header).request);
  fields.set('security', security).set('path', firstText(request.path));
  if (section(stream.grpcSettings).multiMode) fields.set('mode', 'multi');
  const { host, path, mode, extra, ...inline } = section(stream.xhttpSettings);
  for (const [key, value] of Object.entries({ host, path, mode, extra: extra ?? inline }))
    fields.set(key, fieldText(value));
  STREAM.translate(stream, fields);
}
