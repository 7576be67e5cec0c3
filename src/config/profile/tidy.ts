import { isAlias, isMap, isScalar, isSeq, type Alias, type Pair, type Scalar, type YAMLMap } from 'yaml';
import { showHashes } from './hashes.ts';
import { fillIn, showBraces } from './variables.ts';

export const MAX_DEPTH = 32;
const MAX_ALIASES = 1000;

export const QUOTE_IT = 'put the value in quotes';
export const TOO_DEEP = `this is nested too deeply: the limit is ${MAX_DEPTH} levels`;
const CUT_PASSWORD = `this # starts a comment; if it is part of the password, ${QUOTE_IT}, else put a space after it`;

type Complain = (node: unknown, message: string) => void;

/** One pass over parsed YAML, which reads it as its writer meant it. No complaint quotes the file. */
export class Tidier {
  readonly variables: Record<string, string> = {};
  readonly pairs = new Map<YAMLMap, Map<unknown, Pair>>();
  readonly #source: string;
  readonly #env: NodeJS.ProcessEnv;
  readonly #complain: Complain;
  /** How many values each anchor stands for; undefined while inside it. */
  readonly #anchors = new Map<string, number | undefined>();
  #aliases = 0;

  constructor(source: string, env: NodeJS.ProcessEnv, complain: Complain) {
    this.#source = source;
    this.#env = env;
    this.#complain = complain;
  }

  /** Changes the node in place, and counts its values with aliases expanded. */
  tidy(node: unknown, depth: number): number {
    if (isAlias(node)) return this.#alias(node);
    if (!isScalar(node) && !isSeq(node) && !isMap(node)) return 0;
    if (node.anchor) this.#anchors.set(node.anchor, undefined);
    let count = 1;
    if (depth > MAX_DEPTH) this.#complain(node, TOO_DEEP);
    else if (isScalar(node)) this.#scalar(node);
    else if (isMap(node)) count += this.#map(node, depth);
    else {
      for (const item of node.items) count += this.tidy(item, depth + 1);
      node.items = node.items.filter((item) => !isScalar(item) || item.value !== '' || item.anchor);
    }
    if (node.anchor) this.#anchors.set(node.anchor, count);
    return count;
  }

  #alias(alias: Alias): number {
    const count = this.#anchors.get(alias.source);
    if (++this.#aliases === MAX_ALIASES + 1) this.#complain(alias, `too many aliases: the limit is ${MAX_ALIASES}`);
    if (!this.#anchors.has(alias.source))
      this.#complain(alias, `* starts an alias, and no anchor has this name; ${QUOTE_IT}`);
    else if (count === undefined) this.#complain(alias, 'this alias refers to itself');
    return count ?? 0;
  }

  #scalar(scalar: Scalar): void {
    if (typeof scalar.value !== 'string') return;
    if (scalar.type === 'PLAIN' && /^(~|null|Null|NULL)$/.test(scalar.value)) scalar.value = '';
    else {
      const written = showHashes(showBraces(scalar.value));
      const complain = (message: string): void => this.#complain(scalar, message);
      const slip = slipIn(scalar, this.#source);
      if (slip) complain(slip);
      scalar.value = fillIn(written, this.#env, this.variables, complain);
    }
  }

  #map(map: YAMLMap, depth: number): number {
    const pairs = new Map<unknown, Pair>();
    this.pairs.set(map, pairs);
    let count = 0;
    for (const pair of map.items) {
      const name = isScalar(pair.key) ? pair.key.value : undefined;
      if (isScalar(pair.key) && typeof name === 'string') pair.key.value = showBraces(name);
      const fault = pairs.has(name) ? 'this key appears twice' : faultOf(name, pair);
      if (fault) this.#complain(pair.key ?? map, fault);
      if (mayBeCut(pair, this.#source)) this.#complain(pair.key, CUT_PASSWORD);
      pairs.set(name, pair);
      count += this.tidy(pair.value, depth + 1);
    }
    return count;
  }
}

function faultOf(name: unknown, { value }: Pair): string | undefined {
  if (name === undefined) return `a value that starts with { or [ is a group or a list; if it is text, ${QUOTE_IT}`;
  if (typeof name === 'string' && name.includes('://')) return 'a link that holds ": " or "," needs quotes';
  if (name === '__proto__') return '__proto__ cannot be a key';
  // In `{ password: one,two }`, the rest of the password has become a key.
  if (value === null) return 'a key needs a colon and a space after it, and a value that holds "," needs quotes';
  return undefined;
}

/** Text that YAML would take without a word, though not as it was meant. */
function slipIn({ type, range, value }: Scalar, source: string): string | undefined {
  if (type !== 'PLAIN' || !range) return undefined;
  if (/\n[ \t]*-?[\w+]+:\/\//.test(source.slice(range[0], range[1])))
    return 'this value runs on into the next line; start each link of a list with "- "';
  if (/^-[\w+]+:\/\//.test(String(value))) return 'an item of a list needs a space after its -';
  if (/^[“”„‘’].*[“”‘’]$/.test(String(value))) return `these quotes are curly; use ' or "`;
  return undefined;
}

/** A password cut short would lock its owner out, and one that swallowed a comment would too. */
function mayBeCut({ key, value }: Pair, source: string): boolean {
  if (!isScalar(key) || key.value !== 'password' || !isScalar(value) || value.type !== 'PLAIN') return false;
  const hash = /[ \t]*#\S/y;
  hash.lastIndex = value.range?.[1] ?? 0;
  return hash.test(source);
}
