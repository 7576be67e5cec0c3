/** Sources named on the command line: a link, a file or a subscription URL. */
import { existsSync } from 'node:fs';
import { parse, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { refuse } from '../../lib/errors.ts';
import { collect } from '../../lib/net/download.ts';
import type { Endpoint } from '../../lib/net/endpoint.ts';
import { environmentRoute } from '../../lib/net/route.ts';
import { Secret } from '../../lib/secret.ts';
import { isProxyLine } from '../protocols/links/proxy-line.ts';
import type { LinkSource, Sources, SubscriptionSource } from '../sources.ts';
import type { ProxyProtocol } from '../upstream.ts';
import { MAX_BODY_BYTES } from './formats/limits.ts';
import { readUpstreams, type Reading } from './formats/read.ts';
import { readLocalFile } from './local-file.ts';
import { askProvider } from './provider.ts';

export function sourcesFromArguments(args: string[], cwd: string): Sources {
  const upstreams: LinkSource[] = [];
  const subscriptions: SubscriptionSource[] = [];
  const uniqueName = (wanted: string): string => {
    const safe = wanted.replace(/[^\p{L}\p{N}._-]+/gu, '-').replace(/^[._-]+|-+$/g, '');
    const base = safe.slice(0, 40) || 'subscription';
    let name = base;
    for (let count = 2; subscriptions.some((taken) => taken.name === name); count++) name = `${base}-${count}`;
    return name;
  };
  for (const [index, argument] of args.entries()) {
    const { kind, value } = classify(argument);
    if (kind === 'url') subscriptions.push({ name: uniqueName(siteOf(value)), url: new Secret(value) });
    else if (kind === 'file') subscriptions.push({ name: uniqueName(parse(value).name), file: resolve(cwd, value) });
    else {
      const links = value.split(/\s*\n\s*/);
      upstreams.push(...links.map((link) => ({ link: new Secret(link), place: `argument ${index + 1}` })));
    }
  }
  return { upstreams, subscriptions };
}

export interface ArgumentOptions {
  ownProxies: Endpoint[];
  /** The profile's. A source among them is read with its headers, certificate and protocol. */
  subscriptions?: readonly Omit<SubscriptionSource, 'name'>[];
  /** For lines that name none, in place of the profile's. */
  protocol?: ProxyProtocol;
  stdin?: AsyncIterable<Uint8Array | string>;
}

/** Reads one source at once, keeping no copy. `-` is standard input. Throws when the source as a whole is unreadable. */
export async function readArgument(source: string, options: ArgumentOptions): Promise<Reading> {
  const { ownProxies, subscriptions, stdin } = options;
  const { kind, value } = classify(source);
  const listed = subscriptions?.find(({ url, file }) =>
    url ? url.reveal() === URL.parse(value)?.href : file === resolve(value),
  );
  const protocol = options.protocol ?? listed?.protocol;
  if (source === '-') return readUpstreams(await collect(stdin ?? process.stdin, MAX_BODY_BYTES), { protocol });
  if (kind === 'link') return readUpstreams(value, { protocol });
  if (kind === 'file') return readUpstreams(await readLocalFile(value), { file: value, protocol });
  return (await askProvider(value, { ...listed, route: environmentRoute(value, ownProxies), protocol })).read();
}

function classify(argument: string): { kind: 'link' | 'file' | 'url'; value: string } {
  const value = argument.replace(/^[\s\p{Cf}]+/u, '').trimEnd();
  if (!value) refuse('the source is empty; give a link, a file or a subscription URL');
  if (/^file:\/\/\//i.test(value)) return { kind: 'file', value: fileURLToPath(value) };
  if (/^https?:\/\//i.test(value) && !isProxyLink(value)) return { kind: 'url', value };
  return value.includes('://') ||
    /^direct(#|$)/i.test(value) ||
    (isProxyLine(value.split('\n', 1)[0]!) && !existsSync(argument))
    ? { kind: 'link', value }
    : { kind: 'file', value: argument };
}

/** A proxy has a port or a login, and nothing to GET: no path, and no query beyond TLS settings. */
function isProxyLink(text: string): boolean {
  const [, authority = '', path = '', query = '', name] = /^\w+:\/\/([^/?#]*)([^?#]*)([^#]*)(#)?/.exec(text) ?? [];
  // A raw `/`, `?` or `#` in the password makes it no URL at all.
  if (!URL.canParse(text)) return text.includes('@') || !path;
  if (!/@|:\d+$/.test(authority) || path.length > 1) return false;
  if (query) return /^\?(sni|peer|alpn|fp|security|tls|insecure|allowInsecure|skip-cert-verify)=/i.test(query);
  return !path || authority.includes('@') || name !== undefined;
}

/** The last labels of the host. Paths hold tokens, and so do some providers' subdomains. */
function siteOf(url: string): string {
  const host = URL.parse(url)?.hostname ?? '';
  return /^[\d.]+$/.test(host) ? host : host.split('.').slice(-2).join('.');
}
