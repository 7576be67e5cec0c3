/** Cuts links into parts and puts them together. The URL class would reject or alter much of what is in the wild. */
import { isUtf8 } from 'node:buffer';
import { isIPv6 } from 'node:net';
import type { Http, Naive, Socks, Ssh } from '../../upstream.ts';
import { Fields, jsonObject } from './fields.ts';

export interface LinkParts {
  /** Still percent-encoded. */
  userinfo: string;
  path: string;
  /** The query, with `server`, `port` and `name` added. */
  fields: Fields;
}

const HOST_AND_PORT = /@(?:\[[^\]@]*\]|[\da-f:.]+|[^@/?#:\s]*):\d+(?![a-z\d])/i;
const AUTHORITY_THEN_QUERY = /^(?:[^/?#]*@)?(?:\[[\da-f:.]+\]|[\w-]+\.[\w.-]+)(?::[\d,-]+)?\/?\?[\w-]+=/i;
const BARE_ADDRESS = /^(?:\[[\da-f:.]+\]|\d+\.\d+\.\d+\.\d+):\d+[/?#]/i;
const BARE_SWITCH = /^(ws|tls)$/i;

export function splitLink(body: string, { portRequired = false } = {}): LinkParts {
  const at = endOfUserinfo(body);
  const [beforeName, name] = cut(body.slice(at + 1), '#');
  const [beforeQuery, query] = cut(beforeName, '?');
  const [authority, path] = cut(beforeQuery, '/');
  const fields = addAuthority(new Fields(), authority, portRequired).set('name', decodeName(name));
  return { userinfo: body.slice(0, Math.max(0, at)), path: path.trim(), fields: addQuery(fields, query) };
}

/** Credentials may hold any raw character, so they end at the first `@` that an address follows. */
function endOfUserinfo(body: string): number {
  if (BARE_ADDRESS.test(body)) return -1;
  const head = AUTHORITY_THEN_QUERY.exec(body)?.[0] ?? body;
  const at = head.search(HOST_AND_PORT);
  if (at >= 0) return at;
  const [beforeQuery = ''] = head.split(/[?#]/, 1);
  return beforeQuery.lastIndexOf('@');
}

export function addAuthority(fields: Fields, text: string, portRequired: boolean): Fields {
  const [host, afterHost] = splitAuthority(text.trim(), portRequired);
  // Adverts get glued to the port. A letter or two there is more likely a typing error.
  const port = /^\d+(?:[,-]\d+)*(?=$|[^a-z\d.:]|[a-z]{4})/i.exec(afterHost)?.[0] ?? afterHost;
  return fields.set('server', percentDecode(host)).set('port', port);
}

function splitAuthority(text: string, portRequired: boolean): [string, string] {
  if (text.startsWith('[') && text.includes(']')) {
    const [host, rest] = cut(text.slice(1), ']');
    return [host, rest.replace(/^:/, '')];
  }
  if (!portRequired && isIPv6(text)) return [text, ''];
  const last = text.lastIndexOf(':');
  return last > text.indexOf(':') && isIPv6(text.slice(0, last))
    ? [text.slice(0, last), text.slice(last + 1)]
    : cut(text, ':');
}

export function addQuery(fields: Fields, query: string): Fields {
  // A link that was copied out of HTML or JSON keeps their escapes.
  const pairs = query.replace(/\\{1,4}u003d/gi, '=').split(/(?:&|\\{1,4}u0026)(?:amp;)*/i);
  for (const pair of pairs) {
    const [name, value] = BARE_SWITCH.test(pair) ? [pair, '1'] : cut(pair, '=');
    fields.set(name.trim(), percentDecode(value.trim()));
  }
  return fields;
}

/** Adds `user:password`, split at the first colon. */
export function addLogin({ userinfo, fields }: LinkParts): Fields {
  const [username, password] = cut(userinfo, ':');
  return fields.set('username', percentDecode(username)).set('password', percentDecode(password));
}

/** Reads a link whose whole userinfo is the password. */
export function readPasswordLink(body: string): Fields {
  const { userinfo, fields } = splitLink(body);
  return fields.set('password', percentDecode(userinfo));
}

/** The text before and after the first separator. */
export function cut(text: string, separator: string): [string, string] {
  const index = text.indexOf(separator);
  return index < 0 ? [text, ''] : [text.slice(0, index), text.slice(index + separator.length)];
}

const ESCAPED_CHARACTER =
  /%[0-7][\da-f]|%[cd][\da-f]%[89ab][\da-f]|%e[\da-f](?:%[89ab][\da-f]){2}|%f[0-4](?:%[89ab][\da-f]){3}/gi;
const CUT_OFF_CHARACTER = /%(?:f[0-4](?:%[89ab][\da-f]){0,2}|e[\da-f](?:%[89ab][\da-f])?|[cd][\da-f])(?:%[\da-f]?)?$/i;

/** Decodes once. A `%` that starts no valid character stays, and so does `+`. */
export function percentDecode(text: string): string {
  if (!text.includes('%')) return text;
  try {
    return decodeURIComponent(text);
  } catch {
    return text.replace(ESCAPED_CHARACTER, (escape) => Buffer.from(escape.replaceAll('%', ''), 'hex').toString());
  }
}

/** The JSON object in a parameter. Some panels escape it twice, and some write its spaces as `+`. */
export function escapedJson(text: string): Record<string, unknown> | undefined {
  const json = isEscapedTwice(text) ? percentDecode(text) : text;
  return jsonObject(json) ?? jsonObject(json.replaceAll('+', ' '));
}

export function isEscapedTwice(json: string): boolean {
  return /^%7B/i.test(json);
}

export function decodeName(fragment: string): string {
  return percentDecode(fragment.replace(CUT_OFF_CHARACTER, '')).trim();
}

/** Takes the standard and the URL-safe alphabet, with any padding or none. */
export function base64Bytes(text: string): Buffer | undefined {
  const [, digits] = /^([\w+/-]+)={0,2}$/.exec(percentDecode(text.trim())) ?? [];
  return digits ? Buffer.from(digits, 'base64') : undefined;
}

export function base64Text(text: string): string | undefined {
  const bytes = base64Bytes(text);
  return bytes && isUtf8(bytes) ? bytes.toString() : undefined;
}

export type Query = Record<string, string | number | boolean | (string | number)[] | undefined>;

export function writeLink(
  scheme: string,
  credentials: (string | undefined)[],
  { host, port, name }: { host: string; port: number; name: string },
  query: Query = {},
): string {
  const userinfo = credentials
    .map((part) => percentEncode(part ?? ''))
    .join(':')
    .replace(/:$/, '');
  const pairs = Object.entries(query).flatMap(([key, value]) =>
    value === undefined ? [] : `${key}=${percentEncode(String(typeof value === 'boolean' ? Number(value) : value))}`,
  );
  const address = `${host.includes(':') ? `[${host}]` : host}:${port}`;
  return `${scheme}://${userinfo && `${userinfo}@`}${address}${pairs.length > 0 ? `?${pairs.join('&')}` : ''}${writeName(name)}`;
}

/** For protocols whose userinfo is `user:password`. */
export function writeLoginLink(scheme: string, upstream: Http | Naive | Socks | Ssh, query?: Query): string {
  return writeLink(scheme, [upstream.username, upstream.password], upstream, query);
}

export function writeName(name: string): string {
  return name && `#${percentEncode(name)}`;
}

export function percentEncode(text: string): string {
  // The trip through bytes replaces lone surrogates, on which encodeURIComponent throws.
  return encodeURIComponent(Buffer.from(text).toString());
}
