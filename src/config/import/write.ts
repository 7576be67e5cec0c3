/** Lays an imported profile out for people to read. */
import { Alias, Document, Pair, Scalar, YAMLMap, YAMLSeq, type Node } from 'yaml';
import { addTo } from '../../lib/maps.ts';
import { printable } from '../../lib/text.ts';
import type { Note } from './clash-file.ts';

const HEADING = `# An exitpool profile, imported from Clash. docs/clash.md explains it, and docs/profile.md lists every key.
# It holds passwords, so keep it private. \${NAME} reads the environment, and paths start at this file's folder.
version: 1
`;

/** The sections in their order. */
const SECTIONS = {
  listen: 'Where apps connect, and where the dashboard is. Each proxy port takes both SOCKS and HTTP.',
  admin: "The dashboard's login. The user is admin.",
  users: 'Who may use the proxy.',
  upstreams: 'Servers, as share links.',
  subscriptions: 'Lists of servers, which are kept up to date.',
  health: 'A server counts as alive while this address answers through it.',
  pools: `Clash's groups. \`exitpool select\` chooses among a pool's servers and its choices.
# A pool that finds no server refuses connections, where Clash would send them direct.`,
  routing: 'The first rule that matches wins.',
};

const COMMENTS: Record<string, string> = {
  default: "Clash's MATCH.",
  private:
    'As in Clash, private addresses that no rule matches go there too. Write direct to keep them off the servers.',
  sniff: 'Whether rules see the name inside a connection that is made to an address.',
  geo: 'The lists behind geosite: and geoip:. Each needs its .sha256sum beside it.',
  rules: 'With resolve, a name is looked up on this machine, as Clash does without no-resolve.',
};

/** A value that is longer than this as JSON takes several lines. */
const WIDTH = 100;

export function writeProfile(profile: Partial<Record<keyof typeof SECTIONS, unknown>>, notes: Note[]): string {
  const sections = Object.entries(SECTIONS).flatMap(([key, comment]) => {
    const value = profile[key as keyof typeof SECTIONS];
    if (isEmpty(value)) return [];
    const document = new Document();
    const node = new Layout().nodeOf(value, key, 0);
    document.contents = Object.assign(new YAMLMap(), { items: [new Pair(new Scalar(key), node)] });
    return `# ${comment}\n${document.toString({ lineWidth: 0, singleQuote: true, verifyAliasOrder: false })}`;
  });
  const list = grouped(notes).map(({ line, message }) => `#   line ${line}: ${message}\n`);
  const ending = list.length > 0 ? [`# What differs from the Clash profile:\n${list.join('')}`] : [];
  return [HEADING, ...sections, ...ending].join('\n');
}

/** One note for each message, which names its further lines. */
export function grouped(notes: Note[]): Note[] {
  const lines = new Map<string, number[]>();
  for (const { line, message } of notes) addTo(lines, printable(message), line);
  return [...lines].map(([message, all]) => {
    const [line = 1, ...others] = new Set(all);
    const also = others.length > 0 ? ` (also line${others.length > 1 ? 's' : ''} ${rangesOf(others).join(', ')})` : '';
    return { line, message: message + also };
  });
}

function rangesOf(lines: number[]): string[] {
  const starts = lines.filter((line, index) => lines[index - 1] !== line - 1);
  const ends = lines.filter((line, index) => lines[index + 1] !== line + 1);
  return starts.map((start, index) => (start === ends[index] ? `${start}` : `${start}-${ends[index]}`));
}

function isEmpty(value: unknown): boolean {
  return value === undefined || (value instanceof Map ? value.size === 0 : Array.isArray(value) && value.length === 0);
}

class Layout {
  /** Long lists of servers, which many groups share. */
  readonly #seen = new Map<string, YAMLSeq>();
  #anchors = 0;

  nodeOf(value: unknown, key: string, depth: number): Node {
    if (typeof value !== 'object' || value === null) return scalarOf(value);
    const isTop = depth === 0 || (depth === 1 && (key === 'rules' || value instanceof Map));
    const json = isTop ? '' : JSON.stringify(value);
    const flow = !isTop && (json.length <= WIDTH || key === 'choices');
    if (!Array.isArray(value)) return Object.assign(this.#mapOf(value, key, depth), { flow });
    if (value.length === 1 && !isTop && key !== 'all' && key !== 'any') return this.nodeOf(value[0], '', depth + 1);
    const isShared = key === 'upstream' && !flow;
    const twin = isShared ? this.#seen.get(json) : undefined;
    if (twin) return new Alias((twin.anchor ??= `servers-${++this.#anchors}`));
    const list = Object.assign(new YAMLSeq(), { flow, items: value.map((item) => this.nodeOf(item, '', depth + 1)) });
    if (isShared) this.#seen.set(json, list);
    return list;
  }

  #mapOf(value: object, within: string, depth: number): YAMLMap {
    const map = new YAMLMap();
    for (const [key, each] of (value instanceof Map ? value : Object.entries(value)) as Iterable<[string, unknown]>) {
      // An empty match is one that takes no server.
      if (key === 'match' ? each === undefined : isEmpty(each)) continue;
      const name = scalarOf(key);
      if (within === 'routing' && depth === 0 && COMMENTS[key]) name.commentBefore = ` ${COMMENTS[key]}`;
      map.items.push(new Pair(name, this.nodeOf(each, key, depth + 1)));
    }
    return map;
  }
}

/** A value that reads back as this very text. */
function scalarOf(value: unknown): Scalar {
  if (typeof value !== 'string' || /^\w[\w./-]*(:\d+)?$/.test(value)) return new Scalar(value);
  const type = /[\n\r]/.test(value) ? Scalar.QUOTE_DOUBLE : Scalar.QUOTE_SINGLE;
  return Object.assign(new Scalar(value.replaceAll('${', () => '$${')), { type });
}
