/** Shadowsocks plugins, as far as sing-box has them built in. No plugin is ever run as a program. */
import type { Shadowsocks } from '../../upstream.ts';
import { optionsOf } from '../links/plugin.ts';
import { singBoxServer, type Json } from './server.ts';
import { must, NO_CORE, SING_BOX, wish, type Need } from './support.ts';

type Plugin = NonNullable<Shadowsocks['plugin']>;

const OBFS = { name: 'obfs-local', keys: ['obfs', 'obfs-host'] };
/** v2ray-plugin's `cert` is left out because it names a local file. */
const PLUGINS = new Map([
  ['obfs-local', OBFS],
  ['simple-obfs', OBFS],
  ['obfs', OBFS],
  ['v2ray-plugin', { name: 'v2ray-plugin', keys: ['mode', 'tls', 'host', 'path', 'mux', 'certRaw'] }],
  ['shadow-tls', { name: 'shadow-tls', keys: ['host', 'password', 'passwd', 'version', 'v3'] }],
]);

export function pluginNeeds(plugin: Plugin): Need[] {
  const known = PLUGINS.get(plugin.name);
  if (!known) return [must(`the plugin ${plugin.name}`, NO_CORE)];
  const strangers = [...optionsOf(plugin).keys()].filter((key) => !known.keys.includes(key));
  return [must(`the plugin ${plugin.name}`, SING_BOX), ...strangers.map((key) => wish(`the plugin's ${key}`, NO_CORE))];
}

export function singBoxPlugin(upstream: Shadowsocks, plugin: Plugin): Json {
  // `pluginNeeds` lets no core take an unknown one.
  const { name, keys } = PLUGINS.get(plugin.name)!;
  const options = optionsOf(plugin);
  if (name === 'shadow-tls') {
    const detour = {
      ...singBoxServer('shadowtls', upstream),
      version: options.has('v3') ? 3 : Number(options.get('version')) || 2,
      password: options.get('password') ?? options.get('passwd'),
      tls: { enabled: true, server_name: options.get('host') },
    };
    return { detour };
  }
  // Converters write a switch here, and sing-box takes only a number.
  if (/^(true|false)$/i.test(options.get('mux') ?? ''))
    options.set('mux', /true/i.test(options.get('mux')!) ? '1' : '0');
  const written = [...options]
    .filter(([key]) => keys.includes(key))
    .map(([key, value]) => (value ? `${key}=${value.replace(/[\\;=]/g, '\\$&')}` : key));
  return { plugin: name, plugin_opts: written.join(';') };
}
