/** A Clash profile's settings with their lines, and the list of what is not carried over as it stands. */
import { refuse } from '../../lib/errors.ts';
import { addTo } from '../../lib/maps.ts';
import { atOnce } from '../../lib/slices.ts';
import { fieldText, isRecord, section } from '../../upstreams/protocols/links/fields.ts';
import type { Settings, Tree } from '../../upstreams/subscriptions/formats/entry.ts';
import { parseJson } from '../../upstreams/subscriptions/formats/json.ts';
import { textOf, withoutPasteMarks } from '../../upstreams/subscriptions/formats/read.ts';
import { parseYaml } from '../../upstreams/subscriptions/formats/yaml.ts';

export interface Note {
  line: number;
  message: string;
}

/** Where the profile came from, and where the new one goes. */
export interface Origin {
  /** The folder of its file. A profile from a URL has none, and is trusted with nothing on this machine. */
  folder?: string;
  url?: string;
  /** The folder of the new profile. */
  destination: string;
}

const MAIN_KEYS = ['proxies', 'proxy-providers', 'proxy-groups', 'rules'];
const FORMER_KEYS = { Proxy: 'proxies', 'Proxy Group': 'proxy-groups', Rule: 'rules' };
const KEY = /^([ \t]*)(?:"([^"\n]*)"|'([^'\n]*)'|([^\s#:-][^:\n]{0,200}?))[ \t]?:/;
const NOT_A_PROFILE = `this is not a Clash profile: it has none of ${MAIN_KEYS.join(', ')}. For a list of servers, leave out --import`;

export class ClashFile {
  readonly notes: Note[] = [];
  readonly tree: Tree;
  readonly top: Part;
  readonly lines: string[];
  /** Where each key opens a line. The parser keeps the lines of lists' items only. */
  readonly #keys = new Map<string, { line: number; indent: number }[]>();

  constructor(
    bytes: Uint8Array,
    readonly origin: Origin,
  ) {
    const text = withoutPasteMarks(textOf(bytes));
    if (![...MAIN_KEYS, ...Object.keys(FORMER_KEYS)].some((key) => text.includes(key))) refuse(NOT_A_PROFILE);
    this.tree = /^\s*\{\s*"/.test(text) ? parseJson(text) : atOnce(parseYaml(text));
    this.lines = text.split('\n');
    for (const [index, line] of this.lines.entries()) {
      const [, indent, ...name] = KEY.exec(line) ?? [];
      if (indent !== undefined) addTo(this.#keys, name.join(''), { line: index + 1, indent: indent.length });
    }
    this.top = new Part(this, this.#root(), 0, '');
  }

  #root(): Settings {
    const documents = this.tree.documents.filter(isRecord);
    const root = documents.at(-1) ?? {};
    for (const [former, key] of Object.entries(FORMER_KEYS)) {
      if (!(former in root) || key in root) continue;
      root[key] = root[former];
      delete root[former];
      this.#keys.set(key, this.#keys.get(former) ?? []);
    }
    if (this.tree.fault) refuse(this.tree.fault.error);
    if (documents.length > 1) refuse('it repeats a key at the top, or holds several YAML documents');
    return MAIN_KEYS.some((key) => key in root) ? root : refuse(NOT_A_PROFILE);
  }

  note(line: number, message: string): undefined {
    this.notes.push({ line, message });
  }

  /** The line of the least indented such key from `from` to before `to`. */
  lineOfKey(key: string, from: number, to: number): number | undefined {
    let best: { line: number; indent: number } | undefined;
    for (const each of this.#keys.get(key) ?? [])
      if (each.line >= from && each.line < to && each.indent < (best?.indent ?? Infinity)) best = each;
    return best?.line;
  }

  /** The first line after this one that is not indented further. */
  endOfBlock(line: number): number {
    const indentOf = (text = ''): number => text.search(/\S/);
    const indent = indentOf(this.lines[line - 1]);
    let index = line;
    while (index < this.lines.length) {
      const text = this.lines[index] ?? '';
      if (!/^\s*(#|$)/.test(text) && indentOf(text) <= indent) break;
      index++;
    }
    return index + 1;
  }
}

/** A set of settings that remembers which of them were read, so that none is dropped unsaid. */
export class Part {
  readonly #unread: Set<string>;
  #end?: number;

  /** @param prefix how messages name its keys, such as `a group's ` */
  constructor(
    readonly file: ClashFile,
    readonly settings: Settings,
    readonly line: number,
    private readonly prefix: string,
  ) {
    this.#unread = new Set(Object.keys(settings));
  }

  /** A key that is inherited, or shares a line, has the line of the whole. */
  lineOf(key: string): number {
    this.#end ??= this.line === 0 ? Infinity : this.file.endOfBlock(this.line);
    return this.file.lineOfKey(key, this.line + 1, this.#end) ?? (this.line || 1);
  }

  /** The message goes on from the key's name. */
  note(key: string, message: string): undefined {
    // In `password:hunter2` the whole text is the key.
    const name = /^[\p{L}\p{N}_.-]{1,40}$/u.test(key) ? key : 'key';
    this.file.note(this.lineOf(key), `${this.prefix}${name} ${message}`);
  }

  take(key: string): unknown {
    this.#unread.delete(key);
    return Object.hasOwn(this.settings, key) ? (this.settings[key] ?? undefined) : undefined;
  }

  text(key: string): string | undefined {
    const value = this.take(key);
    return typeof value === 'object'
      ? this.note(key, 'is left out: it must be one value')
      : fieldText(value) || undefined;
  }

  flag(key: string): boolean | undefined {
    const value = this.text(key);
    if (value === undefined || /^(true|yes|on|1)$/i.test(value)) return value === undefined ? undefined : true;
    return /^(false|no|off|0)$/i.test(value) ? false : this.note(key, 'is left out: it must be true or false');
  }

  /** Zero is how Clash turns a port or an interval off. */
  integer(key: string, most: number): number | undefined {
    const value = this.text(key) ?? '0';
    if (/^\d+$/.test(value) && Number(value) <= most) return Number(value) || undefined;
    return this.note(key, `is left out: it must be a whole number up to ${most}`);
  }

  /** The items of a list, without empty ones and those that the YAML spoils. */
  items(key: string): { value: unknown; line: number }[] {
    const list = this.take(key) ?? [];
    if (!Array.isArray(list)) return list === '' ? [] : [{ value: list, line: this.lineOf(key) }];
    const places = this.file.tree.items.get(list);
    const ownLine = this.lineOf(key);
    return list.flatMap((value: unknown, index) => {
      const { line = ownLine, error } = places?.[index] ?? {};
      if (error) this.file.note(line, `this is left out: ${error}`);
      return error || (value ?? '') === '' ? [] : { value, line };
    });
  }

  texts(key: string): string[] {
    return this.items(key).map(({ value }) => fieldText(value) ?? '');
  }

  part(key: string, prefix = `${this.prefix}${key}.`): Part {
    const value = this.take(key);
    if (value && !isRecord(value)) this.note(key, 'is left out: it must be a set of settings');
    return new Part(this.file, section(value), this.lineOf(key), prefix);
  }

  /** The parts of a section whose keys are names. */
  named(key: string, prefix: string): [string, Part][] {
    const whole = this.part(key);
    return Object.keys(whole.settings).map((name) => [name, whole.part(name, prefix)]);
  }

  /** The keys that nobody has asked for, and that are not empty or switched off. */
  unread(): string[] {
    return [...this.#unread].filter((key) => {
      const value = this.settings[key];
      return fieldText(value) && !/^false$/i.test(fieldText(section(value).enable) ?? '');
    });
  }

  /** Lists what is left. `reasons` maps a reason to its keys, with spaces between. */
  noteUnread(reasons: Record<string, string> = {}): void {
    for (const key of this.unread()) {
      const [reason] = Object.entries(reasons).find(([, keys]) => keys.split(' ').includes(key)) ?? [];
      this.note(key, `is left out${reason ? `: ${reason}` : ''}`);
    }
  }
}

/** For a message. */
export function quoted(name: string): string {
  return `"${name.slice(0, 80)}"`;
}
