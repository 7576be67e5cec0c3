/** Ports and logins. */
import { isIP } from 'node:net';
import { formatEndpoint, isLoopback, readAddress } from '../../lib/net/endpoint.ts';
import { complementOf, parseAddresses } from '../../routing/lists/cidr.ts';
import { fieldText } from '../../upstreams/protocols/links/fields.ts';
import { user } from '../../users/user.ts';
import type { Part } from './clash-file.ts';

export interface Access {
  listen: { socks?: string; http?: string; admin?: string; allow?: string[] };
  admin?: { password: string };
  users: { name: string; password: string }[];
}

const HERE = '127.0.0.1';
const [USUAL_SOCKS, USUAL_HTTP, USUAL_ADMIN] = [1080, 8118, 8080];
const NOT_FROM_URL = 'is left out: a profile from a URL may not set logins';

export function accessOf(top: Part): Access {
  const users = usersOf(top);
  const ports = proxyPortsOf(top);
  const { host, allow } = reachOf(top, users.length > 0);
  const [socks = USUAL_SOCKS, http = ports[0] ?? USUAL_HTTP] = ports;
  const listen = {
    socks: formatEndpoint({ host, port: socks }),
    http: formatEndpoint({ host, port: http }),
    admin: formatEndpoint({ host: HERE, port: adminPortOf(top, [socks, http]) }),
    allow,
  };
  const password = top.text('secret');
  if (password && top.file.origin.url) top.note('secret', NOT_FROM_URL);
  return { listen, users, admin: password && !top.file.origin.url ? { password } : undefined };
}

/** Each of the two ports takes both SOCKS and HTTP. */
function proxyPortsOf(top: Part): number[] {
  const [mixed, socks, http] = ['mixed-port', 'socks-port', 'port'].map((key) => top.integer(key, 65535));
  const ports = [...new Set([mixed, socks, http].filter((port) => port !== undefined))];
  if (ports.length < 3) return [socks ?? mixed ?? http, http ?? mixed ?? socks].filter((port) => port !== undefined);
  top.note('socks-port', `is left out: there are two proxy ports, and both ${mixed} and ${http} take SOCKS`);
  return ports.filter((port) => port !== socks);
}

function adminPortOf(top: Part, taken: number[]): number {
  const key = 'external-controller';
  const written = top.text(key);
  let port = (written && readAddress(written.replace(/^.*:/, ''))?.port) || USUAL_ADMIN;
  while (taken.includes(port)) port = port === 65535 ? USUAL_ADMIN : port + 1;
  if (written)
    top.note(key, `becomes exitpool's own dashboard, on ${HERE}:${port}. Clash's dashboards do not work with it`);
  return port;
}

function usersOf(top: Part): Access['users'] {
  const logins = top.items('authentication');
  if (logins.length > 0 && top.file.origin.url) return top.note('authentication', NOT_FROM_URL) ?? [];
  const users = new Map<string, Access['users'][number]>();
  for (const { value, line } of logins) {
    const [, name = '', password = ''] =
      /^([^:]*):(.*)$/s.exec(typeof value === 'object' ? '' : (fieldText(value) ?? '')) ?? [];
    const [issue] = user.safeParse({ name, password }).error?.issues ?? [];
    if (!name) top.file.note(line, 'this login is left out: it must read NAME:PASSWORD');
    else if (issue) top.file.note(line, `this login is left out: its ${String(issue.path[0])} ${issue.message}`);
    else if (users.has(name.toLowerCase())) top.file.note(line, 'this login is left out: an earlier one has its name');
    else users.set(name.toLowerCase(), { name, password });
  }
  if (top.items('skip-auth-prefixes').length > 0 && users.size > 0)
    top.note('skip-auth-prefixes', 'is left out, so those clients need a login too');
  return [...users.values()];
}

/** Who may connect. In doubt, only this machine. */
function reachOf(top: Part, hasLogin: boolean): { host: string; allow?: string[] } {
  const [allowed = [], barred = []] = ['lan-allowed-ips', 'lan-disallowed-ips'].map((key) => top.texts(key));
  const bound = (top.text('bind-address') ?? '*').replace(/^\[|\]$/g, '').replace(/^\*$/, '0.0.0.0');
  if (!top.flag('allow-lan')) return { host: HERE };
  const shut = (key: string, reason: string): { host: string } =>
    top.note(key, `is left out, so only this machine can connect: ${reason}`) ?? { host: HERE };
  if (isLoopback(bound)) return { host: isIP(bound) ? bound : HERE };
  if (!hasLogin) return shut('allow-lan', 'there is no login. See docs/users.md to open the port');
  if (!isIP(bound)) return shut('bind-address', 'it is not an address');
  if (![...allowed, ...barred].every(parseAddresses)) return shut('allow-lan', 'a range of its clients cannot be read');
  const closed = [...(allowed.length > 0 ? complementOf(allowed) : []), ...barred];
  const allow = barred.length > 0 ? complementOf(closed) : allowed;
  if (allow.length === 0 && barred.length > 0) return shut('allow-lan', 'every client is disallowed');
  return { host: bound, allow: closed.length > 0 ? allow : undefined };
}
