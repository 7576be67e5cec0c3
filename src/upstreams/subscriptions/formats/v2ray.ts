/** Client configs of V2Ray and Xray. */
import { refuse } from '../../../lib/errors.ts';
import { protocolOfScheme, type Draft } from '../../protocols/link.ts';
import { Fields, fieldText, section } from '../../protocols/links/fields.ts';
import { addAuthority } from '../../protocols/links/syntax.ts';
import { transportType } from '../../protocols/links/transport.ts';
import {
  configDraft,
  entriesOf,
  firstOf,
  firstText,
  frontKeyIn,
  frontNameOf,
  pemText,
  unsupported,
  Vocabulary,
  type Entry,
  type Settings,
  type Tree,
} from './entry.ts';
import { withNamedFronts, type Group } from './fronts.ts';

const NOT_PROXIES = ['freedom', 'direct', 'blackhole', 'block', 'dns', 'loopback'];

const OUTBOUND = new Vocabulary({ renamed: { tag: 'name' }, harmless: 'protocol settings streamSettings' });

const SERVER = new Vocabulary({
  same: 'port password method alterId flow encryption version uot headers',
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
    'tlsSettings.pinnedPeerCertificatePublicKeySha256': 'certificate_public_key_sha256',
    'tlsSettings.verifyPeerCertByName': 'vcn',
    'tlsSettings.verifyPeerCertInNames': 'vcn',
    finalmask: 'fm',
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
    sockopt.tcpNoDelay sockopt.tcpKeepAliveIdle sockopt.tcpKeepAliveInterval sockopt.domainStrategy
    tlsSettings.certificates hysteriaSettings.udphop method`,
});

export function v2rayEntries(tree: Tree, config: Settings): Entry[] {
  // Panels serve a list of whole configs, each named by its `remarks`.
  const lists = [config.outbound ? [config.outbound] : [], config.outbounds, config.outboundDetour];
  return v2rayOutboundEntries(tree, lists, fieldText(config.remarks));
}

export function v2rayOutboundEntries(tree: Tree, lists: unknown[], name?: string): Entry[] {
  // Many configs dial through a `freedom` outbound that cuts up the handshake. That is no other server.
  const isDirect = (outbound: Settings): boolean => passesOn(outbound) && !carrierOf(outbound);
  const directs = new Set(
    lists
      .flat()
      .map(section)
      .filter(isDirect)
      .map(({ tag }) => tag),
  );
  const read = (outbound: Settings): Draft | undefined => {
    const carrier = carrierOf(outbound);
    if (!carrier || directs.has(carrier)) return draftOf(outbound, name);
    const draft = draftOf(withoutCarrier(outbound), name);
    return draft && { ...draft, frontName: frontNameOf(carrier) };
  };
  const entries = lists.flatMap((list) =>
    entriesOf(tree, list, read).flatMap((entry, index) => {
      const outbound = section((list as unknown[])[index]);
      const parts = oneForEachServer(outbound);
      return parts.length > 1 ? parts.map((part) => ({ ...entry, draft: () => read(part) })) : entry;
    }),
  );
  const groupOf = (outbound: Settings): Group | undefined =>
    passesOn(outbound) && carrierOf(outbound) ? { members: [carrierOf(outbound)] } : undefined;
  return withNamedFronts(entries, groupOf);
}

function passesOn({ protocol, settings }: Settings): boolean {
  return /^(freedom|direct)$/.test(fieldText(protocol) ?? '') && !section(settings).redirect;
}

function withoutCarrier({ proxySettings, ...outbound }: Settings): Settings {
  const stream = section(outbound.streamSettings);
  const sockopt = section(stream.sockopt);
  return { ...outbound, streamSettings: { ...stream, sockopt: { ...sockopt, [frontKeyIn(sockopt)]: '' } } };
}

function carrierOf({ proxySettings, streamSettings }: Settings): unknown {
  const sockopt = section(section(streamSettings).sockopt);
  return section(proxySettings).tag || sockopt[frontKeyIn(sockopt)];
}

function oneForEachServer(outbound: Settings): Settings[] {
  const { vnext, servers, headers } = section(outbound.settings);
  return [vnext ?? servers].flat().map((server) => ({ ...outbound, settings: { servers: [server], headers } }));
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
  return configDraft(protocol, fields);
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
  // Later versions of Xray call it `method`.
  given.network = given.method ?? given.network;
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
  const { port, ports = port } = section(section(stream.hysteriaSettings).udphop);
  fields.setOutsideId('mport', fieldText(ports), 'ports');
  addTrust(section(stream.tlsSettings), fields);
}

function addTrust({ certificates, pinnedPeerCertificateChainSha256: chainPins }: Settings, fields: Fields): void {
  if (fieldText(chainPins))
    refuse('no core supports a pin of the whole certificate chain; ask for pinnedPeerCertSha256');
  const authorities: string[] = [];
  for (const { usage, certificate, key } of [certificates ?? []].flat().map(section)) {
    const pem = pemText(certificate);
    if (pem && key && usage !== 'verify') fields.set('clientCertificate', pem).set('clientKey', pemText(key));
    else if (pem?.trim().startsWith('-----BEGIN ')) authorities.push(pem);
    else fields.ignore('tlsSettings.certificates');
  }
  fields.setOutsideId('ca', authorities.join('\n'), 'tls.certificate');
}
