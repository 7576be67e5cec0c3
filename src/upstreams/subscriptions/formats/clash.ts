import { refuse } from '../../../lib/errors.ts';
import { protocolOfScheme, type Draft } from '../../protocols/link.ts';
import { Fields, fieldText, section } from '../../protocols/links/fields.ts';
import { xhttpExtra } from './clash-xhttp.ts';
import {
  addEchByDns,
  configDraft,
  firstOf,
  firstText,
  frontKeyIn,
  frontNameOf,
  isOn,
  pluginText,
  unsupported,
  Vocabulary,
  type Settings,
} from './entry.ts';

const NOT_PROXIES = ['direct', 'reject', 'dns'];
/** Layers that only mihomo has. A server that has one answers to nothing else. */
const OWN_LAYERS = ['shadow-tls-opts', 'restls-opts', 'jls-opts', 'tlsmirror-opts', 'realm-opts'];
/** The same for a plugin's options, and the checks that are never left out. */
const BINDING_PLUGIN_OPTIONS = ['fingerprint', 'name-cert-verify', 'ech-opts', 'certificate', 'v2ray-http-upgrade'];

const VOCABULARY = new Vocabulary({
  same: `name server port ports mport uuid username password token cipher alterId flow encryption network tls sni servername alpn
    client-fingerprint skip-cert-verify disable-sni obfs obfs-password auth-str protocol up down congestion-controller
    udp-relay-mode udp-over-tcp private-key private-key-passphrase host-key public-key pre-shared-key ip ipv6 reserved mtu dns
    headers ws-opts.path ws-opts.headers h2-opts.host h2-opts.path http-opts.headers xhttp-opts.path xhttp-opts.host
    xhttp-opts.mode xhttp-opts.headers amnezia-wg-option.jc amnezia-wg-option.i1 amnezia-wg-option.s1 amnezia-wg-option.s2
    amnezia-wg-option.s3 amnezia-wg-option.s4 amnezia-wg-option.h1 amnezia-wg-option.h2 amnezia-wg-option.h3
    amnezia-wg-option.h4`,
  renamed: {
    fingerprint: 'pinSHA256',
    'name-cert-verify': 'vcn',
    'ca-str': 'ca',
    'ws-path': 'path',
    'ws-headers': 'headers',
    'obfs-protocol': 'protocol',
    'reality-opts.public-key': 'pbk',
    'reality-opts.short-id': 'sid',
    'ech-opts.config': 'ech',
    'ws-opts.max-early-data': 'ed',
    'ws-opts.early-data-header-name': 'eh',
    'grpc-opts.grpc-service-name': 'serviceName',
  },
  harmless: `type plugin plugin-opts peers udp xudp tfo mptcp fast-open ip-version allowed-ips remote-dns-resolve
    http-opts.path ws-opts.v2ray-http-upgrade ws-opts.v2ray-http-upgrade-fast-open ech-opts.enable heartbeat-interval
    ech-opts.query-server-name mkcp-opts.seed mkcp-opts.header
    request-timeout idle-session-check-interval idle-session-timeout min-idle-session country delay`,
});

/** Reads one item of a Clash or mihomo `proxies` list. `directs` names the items of type `direct`. */
export function clashDraft(proxy: Settings, directs?: Set<unknown>): Draft | undefined {
  const type = fieldText(proxy.type)?.toLowerCase() ?? '';
  if (NOT_PROXIES.includes(type)) return undefined;
  const protocol = protocolOfScheme(type) ?? unsupported(type);
  const key = frontKeyIn(proxy);
  const front = proxy[key];
  if (!front || front === 'DIRECT' || directs?.has(front)) return configDraft(protocol, fieldsOf(proxy, protocol));
  return {
    ...configDraft(protocol, fieldsOf({ ...proxy, [key]: '' }, protocol)),
    frontName: frontNameOf(front),
  };
}

function fieldsOf(proxy: Settings, protocol: Draft['protocol']): Fields {
  if (isOn(section(proxy['ss-opts']).enabled)) refuse("no core speaks trojan-go's Shadowsocks layer");
  const layer = OWN_LAYERS.find((key) => isInUse(proxy[key]));
  if (layer) refuse(`no core supports mihomo's ${layer}`);
  const fields = new Fields();
  if (proxy['reality-opts']) fields.set('security', 'reality');
  if (protocol === 'trojan') fields.set('security', 'tls');
  if (proxy.network === 'ws' && isOn(section(proxy['ws-opts'])['v2ray-http-upgrade']))
    fields.set('type', 'httpupgrade');
  // Clash's `http` is the disguise on TCP; HTTP/2 is `h2`.
  if (proxy.network === 'http') {
    const path = firstText(section(proxy['http-opts']).path);
    fields.set('type', 'tcp').set('headerType', 'http').set('path', path);
  }
  if (protocol === 'hysteria') fields.set('auth', Buffer.from(fieldText(proxy.auth) ?? '', 'base64').toString());
  if (proxy.plugin) fields.set('plugin', pluginOf(proxy, fields));
  if (Array.isArray(proxy.peers) && proxy.peers.length > 1) fields.ignore('peers after the first');
  const { auth, ...rest } = proxy;
  // For TUIC, `ip` overrides the lookup of the server's name.
  if (protocol !== 'wireguard' && proxy.ip) fields.ignore('ip');
  if (protocol === 'hysteria2') fields.set('auth', fieldText(auth));
  if (proxy.certificate && proxy['private-key']) {
    fields.set('clientCertificate', fieldText(proxy.certificate)).set('clientKey', fieldText(proxy['private-key']));
    delete rest.certificate;
  }
  if (proxy.network === 'xhttp') {
    const extra = xhttpExtra(proxy, fields, (download) => fieldsOf(download, protocol));
    fields.setOutsideId('extra', fieldText(extra), 'transport.extra');
    const { path, host, mode, headers } = section(proxy['xhttp-opts']);
    rest['xhttp-opts'] = { path, host, mode, headers };
  }
  VOCABULARY.translate({ ...rest, ...firstOf(proxy.peers) }, fields);
  const ech = section(proxy['ech-opts']);
  if (isOn(ech.enable)) addEchByDns(fields, ech['query-server-name']);
  const kcp = section(/^m?kcp$/.test(fieldText(proxy.network) ?? '') && proxy['mkcp-opts']);
  fields.setOutsideId('seed', fieldText(kcp.seed), 'transport.seed');
  return fields.setOutsideId('headerType', fieldText(kcp.header), 'transport.headerType');
}

function isInUse(value: unknown): boolean {
  const { enable = value } = section(value);
  return !/^(|false)$/i.test(fieldText(enable) ?? '');
}

function pluginOf(proxy: Settings, fields: Fields): string {
  const name = fieldText(proxy.plugin) ?? '';
  const options = section(proxy['plugin-opts']);
  const binding = BINDING_PLUGIN_OPTIONS.find((key) => isInUse(options[key]));
  if (binding) refuse(`no core supports a plugin with ${binding}`);
  const take = (...keys: string[]): (string | undefined)[] => {
    for (const [key, value] of Object.entries(options)) {
      if (!keys.includes(key) && fieldText(value) && fieldText(value) !== 'false')
        fields.ignore(`plugin-opts.${key.slice(0, 64)}`);
    }
    return keys.map((key) => fieldText(options[key]));
  };
  switch (name) {
    case 'obfs': {
      const [mode, host] = take('mode', 'host');
      return pluginText('obfs-local', { obfs: mode, 'obfs-host': host });
    }
    case 'v2ray-plugin': {
      const [mode, host, path, tls, mux] = take('mode', 'host', 'path', 'tls', 'mux');
      return pluginText(name, { mode, tls: isOn(tls), host, path, mux: mux === 'false' ? '0' : undefined });
    }
    case 'shadow-tls': {
      const [host, password, version = '2'] = take('host', 'password', 'version');
      return pluginText(name, { host, password, version });
    }
    default:
      refuse('the plugin must be obfs, v2ray-plugin or shadow-tls');
  }
}
