/**
 * The lines that proxy vendors write, such as `host:port:user:password`. Nothing in them is escaped, so a password may
 * hold the very signs that divide the line. Each way to cut it is tried, and the one with the likeliest host wins.
 */
import { isIP, isIPv6 } from 'node:net';
import { refuse } from '../../../lib/errors.ts';
import { cut, percentEncode } from './syntax.ts';

export interface ProxyLine {
  host: string;
  port: string;
  username?: string;
  password?: string;
  name?: string;
}

const HOST = String.raw`(?<host>\[[\da-f:.]+\]|[\p{L}\p{N}_.-]{1,253})`;
const ADDRESS = String.raw`${HOST}:(?<port>\d{1,5})`;
const LOGIN = '(?<username>[^:]+):(?<password>.*)';
const form = (source: string): RegExp => new RegExp(`^${source}$`, 'isu');

const ALONE = form(`${ADDRESS}/?(?:#(?<name>.*))?`);
const LOGIN_LAST = form(`${ADDRESS}:${LOGIN}`);
const LOGIN_FIRST = form(`(?<username>[^:]*)(?::(?<password>.*))?@${ADDRESS}/?(?:#(?<name>[^@]*))?`);
/** Fewer vendors write these. */
const RARE_FORMS = [form(`${ADDRESS}@${LOGIN}`), form(`${LOGIN}:${ADDRESS}`)];

const ANY_ADDRESS = new RegExp(String.raw`(?<![\p{L}\p{N}_.-])${ADDRESS}`, 'iu');
const ADDRESS_AFTER_AT = /@(\[[^\]@]*\]|[\da-f:.]+|[^@/?#:\s]*):\d{1,5}(?![a-z\d])/gi;
const DOMAIN = /^(?:[\p{L}\p{N}_-]+\.)+\p{L}[\p{L}\p{N}-]*\.?$/u;
const MAX_LINE_LENGTH = 1000;
const MAX_IPV6_GROUPS = 8;

/** How sure it is that a text is a host, and not part of a login. */
const RANK = { none: 0, word: 1, domain: 2, address: 3 };

const FORMS = 'host:port, host:port:user:password or user:password@host:port';
const AMBIGUOUS =
  'the line can be read in two ways, since its login looks like a host and port too; ' +
  'write it as a link with its login percent-encoded, or use a CSV file';

function rankOf(host: string): number {
  if (isIP(host.replace(/^\[(.*)\]$/, '$1')) || host.toLowerCase() === 'localhost') return RANK.address;
  return DOMAIN.test(host) ? RANK.domain : /^[a-z][\w-]*$/i.test(host) ? RANK.word : RANK.none;
}

/** An IP address, or a name with a dot in it. */
export function isSurelyHost(text: string): boolean {
  return rankOf(text) >= RANK.domain;
}

/** A line with no scheme that is meant as a proxy, whether or not it can be read. */
export function isProxyLine(line: string): boolean {
  if (line.length > MAX_LINE_LENGTH || /^\P{L}{0,9}[a-z][\w+.-]{0,19}:\/\//iu.test(line)) return false;
  const [first = ''] = line.split(/\s/, 1);
  const host = ANY_ADDRESS.exec(first)?.groups?.host;
  if (host && (isSurelyHost(host) || /^\d+(\.\d+){3}$/.test(host))) return true;
  return readingsOf(line).length > 0 || isIP(cut(first, ':')[0]) === 4;
}

export function splitProxyLine(line: string): ProxyLine {
  const [reading, rival] = readingsOf(line);
  if (!reading) refuse(faultOf(line));
  if (!rival) return reading;
  refuse(isIPv6(rival.host) ? 'it is not clear where the IPv6 address ends; put it in [brackets]' : AMBIGUOUS);
}

/** The likeliest, or several that are as likely. */
function readingsOf(written: string): ProxyLine[] {
  const [, line = written, comment] = /^(.*?\S)\s+#(.*)$/s.exec(written) ?? [];
  const by = (pattern: RegExp, least = RANK.domain): ProxyLine[] => {
    const found = pattern.exec(line)?.groups as ProxyLine | undefined;
    return found && rankOf(found.host) >= least && !/\s/.test(found.username ?? '') ? [found] : [];
  };
  const usual = [...by(ALONE), ...by(LOGIN_LAST), ...by(LOGIN_FIRST, RANK.word), ...withBareIpv6(line)];
  const best = Math.max(...usual.map(({ host }) => rankOf(host)));
  // A rare form never wins against a usual one, but with a likelier host it puts that one in doubt.
  const rare = RARE_FORMS.flatMap((pattern) => by(pattern)).filter(({ host }) => rankOf(host) > best);
  const isOutdone = best === RANK.word && rare.some(({ host }) => rankOf(host) === RANK.address);
  const readings = [...(isOutdone ? [] : usual.filter(({ host }) => rankOf(host) === best)), ...rare];
  return readings.map((reading) => ({ ...reading, name: comment ?? reading.name }));
}

/** Without brackets, any group of an IPv6 address may be the port. */
function withBareIpv6(line: string): ProxyLine[] {
  const at = line.lastIndexOf('@');
  const [, host = '', port = ''] = /^(.*):(\d{1,5})$/.exec(line.slice(at + 1)) ?? [];
  const [username, password] = cut(line.slice(0, Math.max(0, at)), ':');
  const readings: ProxyLine[] = isIPv6(host) ? [{ host, port, username, password }] : [];
  const parts = line.split(':');
  for (let groups = 3; groups <= Math.min(MAX_IPV6_GROUPS + 1, parts.length - 3); groups++) {
    const [host, [port = '', username, ...rest]] = [parts.slice(0, groups).join(':'), parts.slice(groups)];
    if (username && /^\d{1,5}$/.test(port) && isIPv6(host))
      readings.push({ host, port, username, password: rest.join(':') });
  }
  return readings;
}

function faultOf(line: string): string {
  const [host = '', port = '', ...rest] = line.split(':');
  if (/^[\d.]+$/.test(host) && !isIP(host)) return 'the host is not a valid name or address';
  if (!isSurelyHost(host)) return `the line is not ${FORMS}`;
  if (!port) return 'the port is missing';
  if (/^\d+[\s,;|]/.test(port)) return 'more follows the port; for further columns, give the file a header row';
  if (!/^\d{1,5}$/.test(port)) return 'the port must be a number from 1 to 65535';
  return rest.length === 1 ? `the line has three parts, so it is not ${FORMS}` : `the line is not ${FORMS}`;
}

/** Takes what follows a scheme. Gives it as links have it: the login first, and no `@` inside that. */
export function withLoginFirst(body: string): string {
  const [line, name] = cut(body, '#');
  const last = LOGIN_LAST.exec(line)?.groups as ProxyLine | undefined;
  if (last && isLikelier(last.host, body)) {
    const login = [last.username, last.password].map((part = '') => percentEncode(part)).join(':');
    return `${login}@${last.host}:${last.port}${name && `#${name}`}`;
  }
  return body.replace(/^[^?#]*(?=@[^@/?#]+:\d+(?:[/?#]|$))/, (login) => login.replaceAll('@', '%40'));
}

/** After a scheme, `#` starts a name, though a vendor may have meant it as part of the password. */
export function mayCutPassword(link: string): boolean {
  const [body, name] = cut(cut(link, '://')[1], '#');
  return /^[!-~]+$/.test(name) && /^(socks\w*|https?):/i.test(link) && LOGIN_LAST.test(body) && !LOGIN_FIRST.test(body);
}

/** Whether the host that a link starts with is likelier than any that follows an `@`. A tie goes to the usual link. */
function isLikelier(host: string, body: string): boolean {
  const rivals = [...body.matchAll(ADDRESS_AFTER_AT)].map(([, rival = '']) => Math.max(RANK.word, rankOf(rival)));
  if (rivals.length > 0) return rivals.every((rank) => rank < rankOf(host));
  return /[.[]/.test(host) || isSurelyHost(host) || (rankOf(host) === RANK.word && !/@|::|(:.*){7}/.test(body));
}
