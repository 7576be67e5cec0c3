/** Plain SOCKS and HTTP proxies as vendors list them, which may name no protocol. */
import type { ProxyProtocol, Upstream } from '../upstream.ts';
import { buildUpstream, draftFromLink, withoutCopyMarks, type Draft } from './link.ts';
import { Fields, refuse } from './links/fields.ts';
import { isProxyLine, splitProxyLine, type ProxyLine } from './links/proxy-line.ts';

export const PROXY_PROTOCOLS = ['http', 'https', 'socks', 'socks5', 'socks4', 'socks4a'] as const satisfies ProxyProtocol[];

/** What the list says of the proxy, and else what its subscription does. */
export interface Protocols {
  named?: ProxyProtocol;
  assumed?: ProxyProtocol;
}

/** Reads a share link or a vendor's line. */
export function parseLine(line: string, assumed?: ProxyProtocol): Upstream {
  return buildUpstream(draftFromLine(line, { assumed }));
}

export function draftFromLine(written: string, protocols: Protocols): Draft {
  const line = withoutCopyMarks(written);
  return isProxyLine(line) ? proxyDraft(splitProxyLine(line), protocols) : draftFromLink(written);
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
