/** SIP003 plugins, as links and configs name them. */
import { refuse } from '../../../lib/errors.ts';
import type { Shadowsocks, Tls, Transport } from '../../upstream.ts';
import { withoutUndefined, type Fields } from './fields.ts';
import { cut } from './syntax.ts';

type Plugin = NonNullable<Shadowsocks['plugin']>;
type Layers = { transport?: Transport; tls?: Tls };

const FILE_OPTION = /(^|;)\s*(cert|key|ca|config|[\w-]*file|[\w-]+path)\s*=/i;
/** Shadowrocket gives each plugin a parameter of its own. */
const SHADOWROCKET_PLUGINS = ['shadowtls', 'v2rayplugin', 'xrayplugin', 'gost', 'cloak', 'kcptun', 'restls'];

export function pluginOf(fields: Fields): Plugin | undefined {
  const own = SHADOWROCKET_PLUGINS.find((name) => fields.word(name));
  if (own) refuse(`the plugin in Shadowrocket's own parameter ${own} is not supported`);
  const [name, inline] = cut(fields.text('plugin') ?? '', ';');
  if (!name || name === 'none') return undefined;
  if (!/^\w[\w.-]*$/.test(name)) refuse('the plugin must be a name; programs are never run');
  const options = inline || fields.text('pluginopts');
  // A backslash may stand before any character of an option's name.
  if (options && FILE_OPTION.test(options.replaceAll('\\', '')))
    refuse('a plugin option names a local file, and those are never read');
  return withoutUndefined({ name, options });
}

/** `key=value` pairs between semicolons, with a backslash as the escape. */
export function optionsOf({ options = '' }: Plugin): Map<string, string> {
  const pairs = options.match(/(?:\\.|[^;\\])+/gs) ?? [];
  return new Map(
    pairs.map((pair) => {
      const [key = '', ...value] = pair.replace(/\\(.)/gs, '$1').split('=');
      return [key.trim(), value.join('=')];
    }),
  );
}

/** Converters repeat a plugin's WebSocket and TLS in the link's own parameters. This gives the layers that are no such echo. */
export function layersBeside(plugin: Plugin, { transport, tls }: Layers, fields: Fields): Layers {
  const options = optionsOf(plugin);
  const isV2ray = plugin.name === 'v2ray-plugin';
  const hasTls = isV2ray ? options.has('tls') : plugin.name === 'shadow-tls' || options.get('obfs') === 'tls';
  const host = options.get('host') ?? options.get('obfs-host');
  const repeatsWs =
    isV2ray &&
    transport?.type === 'ws' &&
    !transport.masks &&
    (transport.host ?? host) === host &&
    (transport.path ?? '/').split('?')[0] === (options.get('path') ?? '/').split('?')[0];
  if (repeatsWs && transport.headers) fields.ignore('headers');
  const { sni, alpn, fingerprint, insecure, ...binding } = tls ?? {};
  // A pin, ECH or REALITY is more than the plugin does, and is never left out.
  const repeatsTls = hasTls && Object.keys(binding).length === 0;
  const beyondPlugin = { sni: sni !== host && sni, alpn, fp: fingerprint, allowInsecure: insecure };
  for (const [name, value] of Object.entries(beyondPlugin)) if (repeatsTls && value) fields.ignore(name);
  return { transport: repeatsWs ? undefined : transport, tls: repeatsTls ? undefined : tls };
}

/** Shadowrocket writes trojan's WebSocket as a plugin. No other can be run under trojan. */
export function addPluginTransport(fields: Fields): void {
  const plugin = pluginOf(fields);
  if (!plugin) return;
  const options = optionsOf(plugin);
  if (options.get('obfs') === 'none') return;
  if (options.get('obfs') !== 'websocket' || fields.set('type', 'ws').word('type') !== 'ws')
    refuse('the plugin is not supported with trojan');
  fields.set('obfsParam', options.get('obfs-host')).set('path', options.get('obfs-uri'));
}
