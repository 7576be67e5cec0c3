import type * as Yaml from 'yaml';
import { refuse } from '../../../lib/errors.ts';
import { isRecord } from '../../protocols/links/fields.ts';
import type { Place, Settings, Tree } from './entry.ts';
import { MAX_BODY_BYTES, MAX_NESTING, MAX_VALUES } from './limits.ts';
import type { Piece } from './yaml-pieces.ts';

/** What a node adds to the expanded size, besides its text. */
const NODE_SIZE = 4;

interface Measured<T> {
  value: T;
  /** With aliases expanded. */
  size: number;
  height: number;
}

export function tooDeep(): never {
  refuse(`the YAML is nested deeper than the limit of ${MAX_NESTING}`);
}

/** Turns nodes into values. The library's own way takes quadratic time when thousands of entries share an anchor. */
export class ValueReader {
  readonly tree: Tree = { documents: [], items: new WeakMap(), lines: new WeakMap() };
  /** The items of every list that is in no other, in the order of the text. */
  readonly places: (Place & { start: number; end: number })[] = [];
  readonly #anchors = new Map<string, Measured<unknown>>();
  /** What has been read of the collections that came in pieces. */
  readonly #begun = new WeakMap<Yaml.CST.Token, Measured<Settings | unknown[]>>();
  #values = 0;

  constructor(
    private readonly yaml: typeof Yaml,
    private readonly lineAt: (offset: number) => number,
    private expandedSize: number,
  ) {}

  addDocument(node: Yaml.ParsedNode | null): void {
    this.tree.documents.push(this.#read(node, 0, false).value);
  }

  addPiece(node: Yaml.ParsedNode | null, { from, depth, isInList }: Piece): void {
    if (this.yaml.isCollection(node)) this.#begun.set(from, this.#readCollection(node, from, depth, isInList));
  }

  #read(node: Yaml.ParsedNode | null, depth: number, isInList: boolean): Measured<unknown> {
    let read: Measured<unknown> = { value: undefined, size: 0, height: 0 };
    if (!node) return read;
    if (this.yaml.isAlias(node)) {
      read = this.#anchors.get(node.source) ?? read;
      if ((this.expandedSize += read.size) > MAX_BODY_BYTES) refuse('the YAML aliases expand past the size limit');
    } else if (this.yaml.isScalar(node)) {
      read = {
        value: node.value,
        size: NODE_SIZE + (typeof node.value === 'string' ? node.value.length : 0),
        height: 0,
      };
    } else read = this.#readCollection(node, node.srcToken, depth, isInList);
    if (depth + read.height > MAX_NESTING) tooDeep();
    if (node.anchor) this.#anchors.set(node.anchor, read);
    return read;
  }

  #readCollection(
    node: Yaml.YAMLMap.Parsed | Yaml.YAMLSeq.Parsed,
    token: Yaml.CST.Token | undefined,
    depth: number,
    isInList: boolean,
  ): Measured<Settings | unknown[]> {
    const isMap = this.yaml.isMap(node);
    const empty = isMap ? (Object.create(null) as Settings) : [];
    const whole = (token && this.#begun.get(token)) ?? { value: empty, size: NODE_SIZE, height: 0 };
    const child = (item: Yaml.ParsedNode | null): unknown => {
      const { value, size, height } = this.#read(item, depth + 1, isInList || !isMap);
      whole.size += size;
      whole.height = Math.max(whole.height, height + 1);
      return value;
    };
    if ((this.#values += node.items.length) > MAX_VALUES)
      refuse(`the YAML has more than the limit of ${MAX_VALUES} values`);
    if (isMap) {
      const settings = whole.value as Settings;
      if (!isInList && !this.tree.lines.has(settings)) this.tree.lines.set(settings, this.lineAt(node.range[0]));
      for (const { key, value } of node.items) this.#set(settings, child(key), child(value), depth);
    } else {
      const list = whole.value as unknown[];
      for (const item of node.items) list.push(child(item));
      if (!isInList) this.#place(list, node.items);
    }
    return whole;
  }

  #set(settings: Settings, key: unknown, value: unknown, depth: number): void {
    if (key === '<<') {
      for (const parent of [value].flat().filter(isRecord))
        for (const [name, inherited] of Object.entries(parent)) if (!(name in settings)) settings[name] = inherited;
    } else if (typeof key === 'string') {
      // Files that were joined without a `---` repeat their keys.
      if (depth === 0 && typeof settings[key] === 'object') this.tree.documents.push({ [key]: settings[key] });
      settings[key] = value;
    }
  }

  #place(list: unknown[], items: Yaml.ParsedNode[]): void {
    const places = this.tree.items.get(list) ?? [];
    this.tree.items.set(list, places);
    for (const { range } of items) {
      const place = { line: this.lineAt(range[0]), start: range[0], end: range[2] };
      places.push(place);
      this.places.push(place);
    }
  }
}
