import { compilePattern, requiredText } from './lists/pattern.ts';
import { prefixOf } from './address.ts';

/** `key` names the item, and `entry` is that of its entries which matched. */
export type OnHit = (key: string, entry: string) => void;

/** A keyword, or a pattern that is tried only on names which hold its text. */
interface Search {
  key: string;
  entry: string;
  text: string;
  pattern?: string;
}

const GRAM = 3;

/** Finds the items that hold a name or an address, in a time that does not grow with their number. */
export class ItemIndex {
  /** How many entries each item has. */
  readonly sizes = new Map<string, number>();
  readonly #endings = new Map<string, string | string[]>();
  readonly #names = new Map<string, string | string[]>();
  /** By the start of their text. */
  readonly #searches = new Map<string, Search | Search[]>();
  readonly #blocks = new Map<string, [string, string][]>();
  readonly #blockLengths = new Set<number>();

  add(key: string, entries: readonly string[]): void {
    this.sizes.set(key, entries.length);
    for (const entry of entries) {
      const type = entry.slice(0, entry.indexOf(':') + 1);
      const value = entry.slice(type.length);
      if (type === 'domain:') append(this.#endings, value.toLowerCase(), key);
      else if (type === 'full:') append(this.#names, value.toLowerCase(), key);
      else if (type === 'keyword:') this.#addSearch({ key, entry, text: value.toLowerCase() });
      else if (type === 'regexp:') this.#addSearch({ key, entry, text: requiredText(value), pattern: value });
      else this.#addBlock(key, entry);
    }
  }

  findName(name: string, onHit: OnHit): void {
    for (const key of listed(this.#names.get(name))) onHit(key, `full:${name}`);
    for (let at = 0; ;) {
      const ending = name.slice(at);
      for (const key of listed(this.#endings.get(ending))) onHit(key, `domain:${ending}`);
      if ((at = name.indexOf('.', at) + 1) === 0) break;
    }
    if (this.#searches.size === 0) return;
    this.#search('', name, onHit);
    for (let at = 0; at + GRAM <= name.length; at++) this.#search(name.slice(at, at + GRAM), name, onHit);
  }

  findAddress(bits: string, onHit: OnHit): void {
    for (const length of this.#blockLengths)
      for (const [key, cidr] of this.#blocks.get(bits.slice(0, length)) ?? []) onHit(key, cidr);
  }

  #addSearch(search: Search): void {
    append(this.#searches, search.text.length < GRAM ? '' : search.text.slice(0, GRAM), search);
  }

  #addBlock(key: string, cidr: string): void {
    const prefix = prefixOf(cidr);
    this.#blocks.set(prefix, [...(this.#blocks.get(prefix) ?? []), [key, cidr]]);
    this.#blockLengths.add(prefix.length);
  }

  #search(gram: string, name: string, onHit: OnHit): void {
    for (const { key, entry, text, pattern } of listed(this.#searches.get(gram))) {
      if (name.includes(text) && (pattern === undefined || compilePattern(pattern, { ignoreCase: true }).test(name)))
        onHit(key, entry);
    }
  }
}

/** Most names are in one list, and an array for each would double the index. */
function append<T>(map: Map<string, T | T[]>, key: string, value: T): void {
  const known = map.get(key);
  if (Array.isArray(known)) known.push(value);
  else map.set(key, known === undefined ? value : [known, value]);
}

function listed<T>(found: T | T[] | undefined): T[] {
  return Array.isArray(found) ? found : found === undefined ? [] : [found];
}
