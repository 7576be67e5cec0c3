/** What the columns of a vendor's table mean, and the server that a row holds. */
import { refuse } from '../../../lib/errors.ts';
import { countryIn } from '../../countries/country.ts';
import type { Draft } from '../../protocols/link.ts';
import { isProxyLine, isSurelyHost } from '../../protocols/links/proxy-line.ts';
import { cut } from '../../protocols/links/syntax.ts';
import { addPlainLogin, draftFromLine, PROXY_PROTOCOLS, proxyDraft, withWarning } from '../../protocols/proxy-draft.ts';
import type { ProxyProtocol } from '../../upstream.ts';

/** Of several columns with one meaning, the title that is earlier here counts. A leading "proxy" is passed over. */
const TITLES = {
  host: `host hostname entrypoint endpoint gateway hostport ipport proxy server serveraddress address addr hostip iphost
    ip ipaddress ipv4 ipv6 serverip domain url link хост адрес 主机 地址 ip地址`,
  port: 'port portnumber portno serverport puerto porta порт 端口',
  httpPort: 'httpport porthttp httpsport porthttps',
  socksPort: 'socksport portsocks socks5port portsocks5',
  username: 'username user login userid loginname benutzer benutzername usuario utilisateur логин 用户名 账号',
  password: 'password pass passwd pwd pw passwort kennwort contraseña senha motdepasse пароль 密码',
  login: 'userpass usernamepassword userpassword loginpassword loginpass credentials auth',
  protocol: 'protocol protocols proto scheme protokoll protocolo protocole протокол 协议',
  type: 'type typ тип 类型',
  country: 'countrycode countryiso cc country countryname land país pais pays страна 国家',
  location: 'code location geo',
  name: 'name label remark remarks',
};

type Meaning = keyof typeof TITLES;
/** For each meaning, the places of its columns. */
export type Header = { width: number; columns: Partial<Record<Meaning, number[]>> };
type Row = Partial<Record<Meaning, string>>;

const MEANINGS = Object.entries(TITLES).map(([meaning, titles]) => [meaning as Meaning, titles.split(/\s+/)] as const);
const NO_VALUE = /^(|-+|n\/a|none|null|unknown|any)$/i;
const PLAIN_LINK = /^(socks\w*|https?):\/\/[^#?]*:\d+$/i;
const UNKNOWN_COUNTRY = 'its country is not recognised; write a two-letter code such as US';

export function headerOf(cells: string[]): Header | undefined {
  if (cells.some((cell) => /\d[.:]\d|:\/\//.test(cell))) return undefined;
  const titles = cells.map((cell) =>
    cell
      .toLowerCase()
      .replace(/\(.{0,40}\)|[^\p{L}\p{N}]/gu, '')
      .replace(/^proxy(?=.)/, ''),
  );
  const columns: Header['columns'] = {};
  for (const [meaning, known] of MEANINGS) {
    const places = known.map((title) => titles.indexOf(title)).filter((place) => place >= 0);
    if (places.length > 0) columns[meaning] = places;
  }
  return columns.host && Object.keys(columns).length > 1 ? { width: cells.length, columns } : undefined;
}

export function draftUnder({ width, columns }: Header, cells: string[], assumed?: ProxyProtocol): Draft {
  if (cells.slice(width).some(Boolean))
    refuse('the row has more cells than the header; put a cell that holds the separator in double quotes');
  const valuesOf = (places: number[] = []): string[] => places.map((place) => cells[place] ?? '').filter(Boolean);
  const row: Row = Object.fromEntries(MEANINGS.map(([meaning]) => [meaning, valuesOf(columns[meaning])[0]]));
  // Beside an IP column, one called Server or Proxy may hold just a label.
  row.host = valuesOf(columns.host).find(holdsHost) ?? row.host;
  if (row.username && !columns.password && !row.username.includes(':') && !columns.login)
    return withWarning(draftOf(row, assumed), 'the table has a user name, but no column called password');
  if (!columns.password && row.username?.includes(':')) return draftOf({ ...row, login: row.username }, assumed);
  return draftOf(row, assumed);
}

/** Whether a row with no header above it holds a server, in more than one cell. */
export function isHeadless(cells: string[]): boolean {
  const [first = '', ...rest] = cells;
  if (placeOfHost(cells) >= 0) return !first.includes(':') || isSurelyHost(first);
  return (isProxyLine(first) || PLAIN_LINK.test(first)) && rest.length > 0 && traitsIn(rest) !== undefined;
}

/** The host and port, then perhaps a user and password. A country and a protocol may come before or after. */
export function draftByPlace(row: string[], assumed?: ProxyProtocol): Draft {
  const place = Math.max(0, placeOfHost(row));
  const [before, [host = '', ...cells]] = [row.slice(0, place), row.slice(place)];
  const port = isSurelyHost(host) ? cells.shift() : undefined;
  const [username = '', password = '', ...rest] = cells;
  const isLogin = password !== '' && !traitsIn([username]) && !protocolsIn(password);
  const traits = traitsIn([...before, ...(isLogin ? rest : cells)]);
  if (!traits) refuse('it is not clear what the columns are; add a header row, such as host,port,username,password');
  return draftOf({ host, port, ...traits, ...(isLogin && { username, password }) }, assumed);
}

function placeOfHost(cells: string[]): number {
  return cells.findIndex((cell, place) => /^\d+$/.test(plainNumber(cells[place + 1] ?? '')) && isSurelyHost(cell));
}

/** Nothing, unless the cells hold at most a country and a protocol. */
function traitsIn(cells: string[]): Row | undefined {
  const row: Row = {};
  for (const cell of cells.filter(Boolean)) {
    const meaning = protocolsIn(cell) ? 'protocol' : countryIn(cell, { exact: true }) && 'country';
    if (!meaning || row[meaning]) return undefined;
    row[meaning] = cell;
  }
  return row;
}

function draftOf(row: Row, assumed: ProxyProtocol = 'http'): Draft {
  const draft = serverIn(row, assumed);
  const [username, password] = row.login?.includes(':') ? cut(row.login, ':') : [row.username, row.password];
  if ([username, password].some((cell) => /^\d[.,]\d+E\+\d+$/.test(cell ?? '')))
    refuse('a spreadsheet has rounded the login as a number; format its column as text, and paste it again');
  addPlainLogin(draft.fields, username, password);
  draft.fields.set('name', row.name);
  const country = countryIn(row.country ?? '') ?? countryIn(row.location ?? '');
  return country || NO_VALUE.test(row.country ?? '') ? { ...draft, country } : withWarning(draft, UNKNOWN_COUNTRY);
}

function serverIn(
  { host = '', port, httpPort, socksPort, protocol = '', type = '' }: Row,
  assumed: ProxyProtocol,
): Draft {
  if (!NO_VALUE.test(protocol) && !protocolsIn(protocol) && !host.includes('://'))
    refuse('the protocol must be http, https, socks5, socks4 or socks4a');
  const offered = protocolsIn(protocol) ?? protocolsIn(type);
  const isSocks = (each: string): boolean => each.startsWith('socks');
  const ofPorts = !port && !(httpPort && socksPort) ? (socksPort ? 'socks' : httpPort && 'http') : undefined;
  const named = offered?.find((each) => isSocks(each) === isSocks(assumed)) ?? offered?.[0] ?? (ofPorts || undefined);
  const digits = plainNumber(port ?? (isSocks(named ?? assumed) ? socksPort : httpPort) ?? '');
  if (isSurelyHost(host) || !host.includes(':')) return proxyDraft({ host, port: digits }, { named, assumed });
  const lacksPort = digits && /^\w+:\/\/(\[.*\]|[^:/]+)$/.test(host);
  return draftFromLine(lacksPort ? `${host}:${digits}` : host, { named, assumed });
}

/** A cell may offer several, as `HTTP(S)/SOCKS5`. With HTTP beside it, HTTPS only means that CONNECT works. */
function protocolsIn(cell: string): ProxyProtocol[] | undefined {
  const text = cell.toLowerCase().replace(/\(s\)|\/s\b|:\/\/|(?<=socks)[ _-]?v?(?=\d)|(?<=socks5)h/g, '');
  const words = text.replace('socks4/5', 'socks5').split(/[\s,/+|&;]+/);
  const known = (['http', 'socks5', ...PROXY_PROTOCOLS] as const).filter((each) => words.includes(each));
  return words.every((word) => known.includes(word as ProxyProtocol)) ? known : undefined;
}

/** A spreadsheet may have formatted the port as `8,080` or `8080.00`. */
function plainNumber(cell: string): string {
  return cell.replace(/^(\d{1,2})[\s,.'’](\d{3})(?!\d)/, '$1$2').replace(/[.,]0{1,2}$/, '');
}

export function holdsHost(cell: string): boolean {
  return isSurelyHost(cell) || isProxyLine(cell) || cell.includes('://');
}
