/** Formats that are known and not read. Each gets one message, in place of one for every line. */

const ASK = 'ask the provider for a Clash, sing-box or v2rayN subscription, or for share links';
const OTHER_PROTOCOL = 'ask the provider for servers of another protocol, such as VLESS, Trojan or Shadowsocks';
const UNWRAP = 'use the http(s) address that it holds, or ask the provider for the plain subscription URL';

/** Enough to hold the first servers of any of them. */
const HEAD_LENGTH = 500_000;

const TYPES =
  'ss|ssr|shadowsocks|shadowsocksr|vmess|vless|trojan|https?|socks5(-tls)?|snell|tuic(-v5)?|hysteria2|anytls|wireguard|custom';
const line = (pattern: string, flags = 'i'): RegExp => new RegExp(String.raw`^[ \t]*(${pattern})`, `m${flags}`);

/** The first that matches names the format. */
const FORMATS: [name: string, sign: RegExp, advice: string][] = [
  ['a Quantumult X config', line(String.raw`\[server_(local|remote)\]|(${TYPES}) ?= ?[^\s,]{1,260}:\d+ ?,`), ASK],
  [
    'a Loon config',
    line(String.raw`\[Remote (Proxy|Filter)\]|[^=\n]{1,200}= ?(${TYPES}) ?,[^,\n]{1,260}, ?\d+ ?,([^,=\n]{0,99},)? ?"`),
    ASK,
  ],
  [
    'a config of Surge, Surfboard, Shadowrocket or Loon',
    line(String.raw`#!MANAGED-CONFIG|\[Proxy( Group)?\]|[^=\n]{1,200}= ?(${TYPES}) ?,[^,\n]{1,260}, ?\d+`),
    ASK,
  ],
  [
    'an OpenVPN config',
    line(String.raw`remote \S+ \d|dev t(un|ap)\d*\s*$|<(ca|tls-auth|tls-crypt)>`, ''),
    'OpenVPN is not supported, so ask the provider for a WireGuard .conf file',
  ],
  ['ShadowsocksR (the scheme ssr://)', line('ssr://'), OTHER_PROTOCOL],
  ['an SSD subscription (the scheme ssd://)', line('ssd://'), ASK],
  ['a link that only the Happ app can open (the scheme happ://)', line('happ://crypt'), ASK],
  ['an AmneziaVPN key (the scheme vpn://)', line('vpn://'), ASK],
  [
    'an Outline dynamic key (the scheme ssconf://)',
    line('ssconf://'),
    'write https:// in its place, and use it as a subscription URL',
  ],
  [
    "an app's import link, with the app's own scheme",
    line(String.raw`sub://|[\w-]{2,20}://(install-(config|sub)|import|add/)`),
    UNWRAP,
  ],
  ['a proxy auto-config (PAC) script', line(String.raw`function\s+FindProxyForURL`), ASK],
  ['a list of Clash rules', line(String.raw`(- ['"]?)?(DOMAIN(-SUFFIX|-KEYWORD)?|IP-CIDR6?),`, ''), ASK],
  [
    "the config of Hysteria's own client",
    /^server: ?\S+$(?=[^]{0,2000}^auth(_str)?:)/m,
    'ask the provider for a hysteria2:// link',
  ],
];

const MAGIC: [name: string, start: string, advice: string][] = [
  ['a ZIP archive or a spreadsheet', '504b0304', 'unpack it first, or save it as CSV'],
  ['an Excel or Word file', 'd0cf11e0', 'save it as CSV or plain text'],
  ['a gzip archive', '1f8b08', 'unpack it first'],
  ['a PNG picture', '89504e47', 'if it is a QR code, scan it and use the link'],
  ['a JPEG picture', 'ffd8ff', 'if it is a QR code, scan it and use the link'],
  ['a PDF document', '255044462d', ASK],
  ['an RTF document', '7b5c727466', 'save it as plain text'],
];

const message = (found?: [string, unknown, string]): string | undefined =>
  found && `this is ${found[0]}, a format that exitpool does not read; ${found[2]}`;

/** Why a text with no readable link in it is refused, if it is in a known format. */
export function foreignText(text: string): string | undefined {
  const head = text.slice(0, HEAD_LENGTH);
  return message(FORMATS.find(([, sign]) => sign.test(head)));
}

export function foreignFile(bytes: Uint8Array): string | undefined {
  const start = Buffer.from(bytes.subarray(0, 8)).toString('hex');
  return message(MAGIC.find(([, magic]) => start.startsWith(magic)));
}

export const UNKNOWN_FORMAT = `no line is a link, and this is no config format that exitpool reads; ${ASK}`;
