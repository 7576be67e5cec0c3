/** The .conf file of wg-quick and the WireGuard apps. Several may be joined. */
import { refuse } from '../../../lib/errors.ts';
import type { Draft } from '../../protocols/link.ts';
import { Fields } from '../../protocols/links/fields.ts';
import { addAuthority, cut } from '../../protocols/links/syntax.ts';
import { configDraft, Vocabulary, type Entry } from './entry.ts';
import { MAX_ENTRIES, tooManyEntries } from './limits.ts';

type Section = Map<string, { written: string; value: string }>;

interface Tunnel {
  line: number;
  own?: Section;
  peers: Section[];
  fault?: { line: number; message: string };
}

const HEADING = /^[ \t\u00a0\ufeff]{0,16}\[ ?(interface|peer) ?\]/im;
const LINK_LINE = /^[ \t]{0,16}[\w+-]{1,20}:\/\//m;
/** These add up when they are repeated. */
const LISTS = ['address', 'dns', 'allowedips'];
/** These may be repeated too. They are never run. */
const SCRIPT = /^(pre|post)(up|down)$/;
const MAX_SETTINGS = 1000;
const NO_DNS = "it names no DNS, so Cloudflare's is asked through the tunnel";

const VOCABULARY = new Vocabulary({
  same: 'privatekey address dns mtu publickey presharedkey reserved jc i1 s1 s2 s3 s4 h1 h2 h3 h4',
  renamed: {},
  // Health checks keep the tunnel open, and an exit has no interface or routes of its own.
  harmless: 'endpoint allowedips persistentkeepalive listenport table fwmark saveconfig jmin jmax',
});

export function isWireguardConf(text: string): boolean {
  return HEADING.test(text) && !LINK_LINE.test(text);
}

/** The format has no place for a name, so a lone tunnel gets `fileName`. */
export function wireguardEntries(text: string, fileName?: string): Entry[] {
  const tunnels = tunnelsIn(text);
  return tunnels.map((tunnel) => ({
    line: tunnel.fault?.line ?? tunnel.line,
    draft: () => draftOf(tunnel, tunnels.length === 1 ? fileName : undefined),
  }));
}

function tunnelsIn(text: string): Tunnel[] {
  const tunnels: Tunnel[] = [];
  let section: Section | undefined;
  let line = 0;
  for (const [written] of text.matchAll(/^.*/gm)) {
    line++;
    const content = cut(written, '#')[0].trim();
    if (!content || /^(;|\/\/)/.test(content)) continue;
    const heading = HEADING.exec(content)?.[1]?.toLowerCase();
    let tunnel = tunnels.at(-1);
    if (heading) {
      if (!tunnel || (heading === 'interface' && tunnel.own)) tunnels.push((tunnel = { line, peers: [] }));
      if (tunnels.length > MAX_ENTRIES) tooManyEntries();
      section = new Map();
      if (heading === 'interface') tunnel.own = section;
      else if (tunnel.peers.length < MAX_SETTINGS) tunnel.peers.push(section);
    } else if (tunnel && section && !tunnel.fault) {
      const message = addSetting(section, content);
      if (message) tunnel.fault = { line, message };
    }
  }
  return tunnels;
}

/** Gives what is wrong with the line, if anything. */
function addSetting(section: Section, content: string): string | undefined {
  const [written = '', value = ''] = cut(content, '=').map((part) => part.trim().replace(/^(["'])(.*)\1$/, '$2'));
  // A key that has lost its name ends in `=` too, and must not be quoted.
  if (!content.includes('=') || !/^[a-z]\w{0,24}$/i.test(written)) return 'this line is not of the form Key = value';
  const key = written.toLowerCase();
  const earlier = section.get(key)?.value;
  if (earlier && earlier !== value && !LISTS.includes(key) && !SCRIPT.test(key)) return `${written} is given twice`;
  if (section.size >= MAX_SETTINGS) return `there are more than the limit of ${MAX_SETTINGS} settings`;
  section.set(key, { written, value: earlier && LISTS.includes(key) ? `${earlier},${value}` : value });
  return undefined;
}

function draftOf({ own, peers, fault }: Tunnel, name: string | undefined): Draft {
  if (fault) refuse(fault.message);
  if (!own) refuse('the WireGuard config has no [Interface]');
  if (peers.length === 0) refuse('the WireGuard config has no [Peer]');
  const reachable = peers.filter((each) => each.get('endpoint')?.value);
  const peer =
    reachable.find(takesEverything) ??
    reachable[0] ??
    refuse("no [Peer] has an Endpoint; this may be the server's own config, and not a client's");
  const fields = addAuthority(new Fields().set('name', name), peer.get('endpoint')!.value, true);
  if (peers.length > 1) fields.ignore('[Peer], but for one,');
  if (peer.has('allowedips') && !takesEverything(peer)) fields.ignore('AllowedIPs');
  const settings = [...own.values(), ...peer.values()].map(({ written, value }) => [written, value] as const);
  VOCABULARY.translate(Object.fromEntries(settings), fields);
  const warnings = fields.text('dns') ? undefined : [NO_DNS];
  return { ...configDraft('wireguard', fields), warnings };
}

function takesEverything(peer: Section): boolean {
  return /\/[01]\s*(,|$)/.test(peer.get('allowedips')?.value ?? '');
}
