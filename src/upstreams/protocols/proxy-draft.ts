/** Plain SOCKS and HTTP proxies as vendors list them, which may name no protocol. */
import { refuse } from '../../lib/errors.ts';
import type { ProxyProtocol, Upstream } from '../upstream.ts';
import { buildUpstream, draftFromLink, withoutCopyMarks, type Draft } from './link.ts';
import { Fields } from './links/fields.ts';
import { isProxyLine, mayCutPassword, splitProxyLine, type ProxyLine } from './links/proxy-line.ts';

export const PROXY_PROTOCOLS = [
  'http',
  'https',
  'socks',
  'socks5',
  'socks4',
  'socks4a',
] as const satisfies ProxyProtocol[];

const NAME_OR_PASSWORD = 'what follows # is taken as a name; if it is part of the password, leave out the scheme';

/** What the list says of the proxy, and else what its subscription does. */
export interface Protocols {
  named?: ProxyProtocol;
  assumed?: ProxyProtocol;
}

/** Checks a protocol that a user gave for `place`. */
export function proxyProtocolIn(given: string | undefined, place: string): ProxyProtocol | undefined {
  if (given === undefined) return undefined;
  const known = PROXY_PROTOCOLS.find((each) => each === String(given).toLowerCase());
  return known ?? refuse(`${place} must be one of ${PROXY_PROTOCOLS.join(', ')}`);
}

/** Reads a share link or a vendor's line. */
export function parseLine(line: string, assumed?: ProxyProtocol): Upstream {
  return buildUpstream(draftFromLine(line, { assumed }));
}

export function draftFromLine(written: string, protocols: Protocols): Draft {
  const line = withoutCopyMarks(written);
  if (isProxyLine(line)) return proxyDraft(splitProxyLine(line), protocols);
  if (/^[a-z][\w-]*:\d{1,5}(:|$)/i.test(line)) refuse('a host with no dot needs a scheme before it, such as http://');
  const draft = draftFromLink(written);
  return mayCutPassword(line) ? withWarning(draft, NAME_OR_PASSWORD) : draft;
}

export function withWarning(draft: Draft, warning: string): Draft {
  return { ...draft, warnings: [...(draft.warnings ?? []), warning] };
}

export function proxyDraft({ host, port, username, password, name }: ProxyLine, { named, assumed }: Protocols): Draft {
  const scheme = named ?? assumed ?? 'http';
  const fields = new Fields().set('server', host).set('port', port).set('name', name);
  if (scheme === 'https') fields.set('security', 'tls');
  const protocol = scheme.startsWith('socks') ? 'socks' : 'http';
  if (protocol === 'socks') fields.set('version', scheme.slice(protocol.length));
  addPlainLogin(fields, username, password);
  return { protocol, fields, portRequired: true, protocolAssumed: !named };
}

export function addPlainLogin(fields: Fields, username = '', password = ''): void {
  if (password && !username) refuse('there is a password, but no user name');
  if ((username + password).includes('\ufffd')) refuse('the login is not in UTF-8; save the list as that');
  fields.set('username', username).set('password', password);
}
