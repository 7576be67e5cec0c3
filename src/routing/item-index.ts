import { addTo } from '../lib/maps.ts';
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

/** As in Clash: `*` is one label, a leading `.` is one or more, and a leading `+.` is any number. */
interface Wildcard {
  key: string;
  pattern: string;
}

const GRAM = 3;

/** Finds the items that hold a name or an address, in a time that does not grow with their number. */
export class ItemIndex {
  /** How many entries each item has. */
  readonly sizes = new Map<string, number>();
  readonly #endings = new Map<string, string | string[]>();
  readonly #names = new Map<string, string | string[]>();
  /** By what follows their last wildcard. */
  readonly #wildcards = new Map<string, Wildcard | Wildcard[]>();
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
      else if (type === 'wildcard:')
        append(this.#wildcards, value.replace(/^.*\*\.?|^\./, ''), { key, pattern: value });
      else this.#addBlock(key, entry);
    }
  }

  findName(name: string, onHit: OnHit): void {
    for (const key of listed(this.#names.get(name))) onHit(key, `full:${name}`);
    for (let at = 0; ;) {
      const ending = name.slice(at);
      for (const key of listed(this.#endings.get(ending))) onHit(key, `domain:${ending}`);
      this.#findWildcards(ending, name, onHit);
      if ((at = name.indexOf('.', at) + 1) === 0) break;
    }
    this.#findWildcards('', name, onHit);
    if (this.#searches.size === 0) return;
    this.#search('', name, onHit);
    for (let at = 0; at + GRAM <= name.length; at++) this.#search(name.slice(at, at + GRAM), name, onHit);
  }

  findAddress(bits: string, onHit: OnHit): void {
    for (const length of this.#blockLengths)
      for (const [key, cidr] of this.#blocks.get(bits.slice(0, length)) ?? []) onHit(key, cidr);
  }

  #findWildcards(ending: string, name: string, onHit: OnHit): void {
    if (this.#wildcards.size === 0) return;
    for (const { key, pattern } of listed(this.#wildcards.get(ending)))
      if (fitsWildcard(name, pattern)) onHit(key, `wildcard:${pattern}`);
  }

  #addSearch(search: Search): void {
    append(this.#searches, search.text.length < GRAM ? '' : search.text.slice(0, GRAM), search);
  }

  #addBlock(key: string, cidr: string): void {
    const prefix = prefixOf(cidr);
    addTo(this.#blocks, prefix, [key, cidr]);
    this.#blockLengths.add(prefix.length);
  }

  #search(gram: string, name: string, onHit: OnHit): void {
    for (const { key, entry, text, pattern } of listed(this.#searches.get(gram))) {
      if (name.includes(text) && (pattern === undefined || compilePattern(pattern, { ignoreCase: true }).test(name)))
        onHit(key, entry);
    }
  }
}

function fitsWildcard(name: string, pattern: string): boolean {
  const [labels, wanted] = [name.split('.'), pattern.split('.')];
  const start = wanted[0] === '' || wanted[0] === '+' ? wanted.shift() : undefined;
  const spare = labels.length - wanted.length;
  const isLongEnough = start === undefined ? spare === 0 : spare >= (start === '' ? 1 : 0);
  return isLongEnough && wanted.every((label, index) => label === '*' || label === labels[spare + index]);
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
