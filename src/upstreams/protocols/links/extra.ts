/** xhttp's `extra` is a piece of Xray config from a stranger. This takes out whatever would reach into this machine. */
import { isRecord, section, type Fields } from './fields.ts';
import { refuseMasks } from './finalmask.ts';
import { escapedJson, isEscapedTwice } from './syntax.ts';

const LOCAL_SETTING = /file$|keylog|sockopt|^(certificates|dest|target)$/i;
const DOWNLOAD_SETTING = /^(address|port|network|security|(tls|reality|xhttp|splithttp)Settings)$/i;
// Go matches JSON keys under Unicode case folding, so that "ſockopt" would be read as "sockopt".
const PLAIN_KEY = /^[a-z][a-z\d]{0,63}$/i;

export function extraOf(fields: Fields): Record<string, unknown> | undefined {
  const text = fields.exact('extra')?.trim();
  if (!text || text === 'null') return undefined;
  const given = escapedJson(text);
  if (!given) return fields.ignore('extra (not JSON)');
  if (isEscapedTwice(text)) fields.keepOutOfId('transport.extra');
  refuseMasks(section(section(given.downloadSettings).finalmask), "xhttp's download connection");
  const extra = cleaned(given, 'extra', fields) as Record<string, unknown>;
  return Object.keys(extra).length > 0 ? extra : undefined;
}

function cleaned(value: unknown, parent: string, fields: Fields): unknown {
  if (Array.isArray(value)) return value.map((item) => cleaned(item, parent, fields));
  if (!isRecord(value) || parent === 'headers') return value;
  const kept: Record<string, unknown> = {};
  for (const [key, child] of Object.entries(value)) {
    if (isAllowed(key, child, parent)) kept[key] = cleaned(child, key.toLowerCase(), fields);
    else fields.ignore(`extra.${key.slice(0, 64)}`);
  }
  return kept;
}

function isAllowed(key: string, value: unknown, parent: string): boolean {
  if (!PLAIN_KEY.test(key) || LOCAL_SETTING.test(key)) return false;
  // An address that starts like this names a Unix socket.
  if (/^address$/i.test(key) && typeof value === 'string' && /^\s*([/@]|env:)/.test(value)) return false;
  return parent !== 'downloadsettings' || DOWNLOAD_SETTING.test(key);
}
