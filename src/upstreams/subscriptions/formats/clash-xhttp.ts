/** mihomo's `xhttp-opts`, as the `extra` that Xray reads. */
import { PINNED_CORES } from '../../cores/core.ts';
import { fieldText, foldName, section, withoutUndefined, type Fields } from '../../protocols/links/fields.ts';
import { layersOf } from '../../protocols/links/transport.ts';
import { serverOf } from '../../protocols/links/values.ts';
import { v2rayTls } from '../../protocols/outbounds/tls.ts';
import { extraKey } from '../../protocols/outbounds/xhttp-extra.ts';
import type { Settings } from './entry.ts';

/** These have fields of their own. */
const REQUEST_KEYS = ['path', 'host', 'mode', 'headers'];
const RENAMED = new Map([
  ['reusesettings', 'xmux'],
  ['sessiontable', 'sessionIDTable'],
  ['sessionlength', 'sessionIDLength'],
]);
/** YAML is read as text, and Xray wants these as they are. It takes a range as text. */
const SWITCH = /^(no[A-Z]|xPaddingObfsMode)/;
const COUNT = /^(hKeepAlivePeriod|scMaxBufferedPosts|serverMaxHeaderBytes)$/;

/** @param fieldsOf reads a whole proxy, which the download connection is once it has inherited the rest */
export function xhttpExtra(proxy: Settings, fields: Fields, fieldsOf: (proxy: Settings) => Fields): Settings {
  const { 'download-settings': given, ...options } = section(proxy['xhttp-opts']);
  const extra = translated(options, fields);
  const download = section(given);
  if (Object.keys(download).length === 0) return extra;

  const isOption = ([key]: [string, unknown]): boolean =>
    RENAMED.has(foldName(key)) || (extraKey(key) !== undefined && !/^(port|alpn|fingerprint|servername)$/.test(key));
  const own = Object.entries(download);
  const ownOptions = { ...options, ...Object.fromEntries(own.filter(isOption)) };
  const legFields = fieldsOf({
    ...proxy,
    ...Object.fromEntries(own.filter((entry) => !isOption(entry))),
    ...(download.servername !== undefined && { sni: download.servername }),
    ...(download['reality-opts'] !== undefined &&
      !section(download['reality-opts'])['public-key'] && { 'reality-opts': undefined }),
    'xhttp-opts': ownOptions,
  });
  const { host: address, port } = serverOf(legFields);
  const { transport, tls } = layersOf(legFields);
  if (tls?.insecure) fields.ignore('xhttp-opts.download-settings.skip-cert-verify');
  for (const name of legFields.leftOver() ?? [])
    if (name in download) fields.ignore(`xhttp-opts.download-settings.${name}`);
  const { host, path, headers } = transport;
  extra.downloadSettings = {
    address,
    port,
    network: 'xhttp',
    ...v2rayTls({ protocol: 'vless', host: address, transport, tls }, PINNED_CORES.xray),
    xhttpSettings: { host, path, headers, ...transport.extra },
  };
  return extra;
}

function translated(options: Settings, fields: Fields): Settings {
  const extra: Settings = {};
  for (const [written, value] of Object.entries(options)) {
    const key = RENAMED.get(foldName(written)) ?? extraKey(written);
    const text = fieldText(value);
    if (!text || REQUEST_KEYS.includes(written)) continue;
    if (!key) fields.ignore(`xhttp-opts.${written.slice(0, 64)}`);
    else if (key === 'xmux') extra[key] = translated(section(value), fields);
    else if (SWITCH.test(key)) extra[key] = /^true$/i.test(text) || undefined;
    else extra[key] = COUNT.test(key) ? Number(text) || undefined : text;
  }
  return withoutUndefined(extra);
}
