import { createRequire } from 'node:module';
import type * as Yaml from 'yaml';
import { isRecord, refuse } from '../../protocols/links/fields.ts';
import type { Settings, Tree } from './entry.ts';
import { MAX_BODY_BYTES, MAX_NESTING, MAX_YAML_TOKENS } from './limits.ts';

/** What a node adds to the expanded size, besides its text. */
const NODE_SIZE = 8;

/** Loaded on first use, as most subscriptions are not YAML. */
const library = (): typeof Yaml => createRequire(import.meta.url)('yaml') as typeof Yaml;

/** Every scalar keeps its text, so a password such as 007 survives, and tags mean nothing. */
export function parseYaml(text: string): Tree {
  const yaml = library();
  const lines = new yaml.LineCounter();
  const composer = new yaml.Composer({
    schema: 'failsafe',
    customTags: ['null'],
    resolveKnownTags: false,
    uniqueKeys: false,
  });
  // `true` asks for a document even when the text is empty.
  const [document] = composer.compose(tokensOf(yaml, text, lines), true);
  const { contents, errors } = document!;
  const lineAt = (offset: number): number => lines.linePos(offset).line;
  // The parser's own messages quote the text, secrets included.
  const faults = errors.map(({ pos, code }) => ({
    offset: pos[0],
    message: `the YAML is not valid at line ${lineAt(pos[0])} (${code})`,
  }));
  faults.sort((a, b) => a.offset - b.offset);
  const reader = new NodeReader(yaml, lineAt, faults);
  const root = reader.read(contents);
  if (faults[0] && !(isRecord(root) && Array.isArray(root.proxies))) refuse(faults[0].message);
  return { root, items: reader.items };
}

function* tokensOf(yaml: typeof Yaml, text: string, lines: Yaml.LineCounter): Generator<Yaml.CST.Token> {
  const parser = new yaml.Parser(lines.addNewLine);
  lines.addNewLine(0);
  let count = 0;
  for (const lexeme of new yaml.Lexer().lex(text)) {
    if (++count > MAX_YAML_TOKENS) refuse(`the YAML has more than the limit of ${MAX_YAML_TOKENS} tokens`);
    if (parser.stack.length > MAX_NESTING) tooDeep();
    yield* parser.next(lexeme);
  }
  yield* parser.end();
}

function tooDeep(): never {
  refuse(`the YAML is nested deeper than the limit of ${MAX_NESTING}`);
}

/** Turns nodes into values. The library's own way takes quadratic time when thousands of entries share an anchor. */
class NodeReader {
  readonly items: Tree['items'] = new WeakMap();
  readonly #anchors = new Map<string, { value: unknown; size: number; height: number }>();
  #expandedSize = 0;
  #deepest = 0;

  constructor(
    private readonly yaml: typeof Yaml,
    private readonly lineAt: (offset: number) => number,
    private readonly faults: { offset: number; message: string }[],
  ) {}

  read(node: Yaml.ParsedNode | null, depth = 0): unknown {
    if (!node) return undefined;
    if (this.yaml.isAlias(node)) {
      const { value, size = 0, height = 0 } = this.#anchors.get(node.source) ?? {};
      this.#count(size, depth + height);
      return value;
    }
    const [sizeBefore, deepestBefore] = [this.#expandedSize, this.#deepest];
    this.#deepest = depth;
    let value: unknown;
    if (this.yaml.isMap(node)) value = this.#readMap(node, depth);
    else if (this.yaml.isSeq(node)) value = this.#readList(node, depth);
    else value = node.value;
    this.#count(NODE_SIZE + (typeof value === 'string' ? value.length : 0), depth);
    if (node.anchor)
      this.#anchors.set(node.anchor, { value, size: this.#expandedSize - sizeBefore, height: this.#deepest - depth });
    this.#deepest = Math.max(this.#deepest, deepestBefore);
    return value;
  }

  #count(size: number, depth: number): void {
    this.#expandedSize += size;
    this.#deepest = Math.max(this.#deepest, depth);
    if (depth > MAX_NESTING) tooDeep();
    if (this.#expandedSize > MAX_BODY_BYTES) refuse('the YAML aliases expand past the size limit');
  }

  #readMap(node: Yaml.YAMLMap.Parsed, depth: number): Settings {
    const settings = Object.create(null) as Settings;
    for (const pair of node.items) {
      const key = this.read(pair.key, depth + 1);
      const value = this.read(pair.value, depth + 1);
      if (key === '<<') {
        for (const parent of [value].flat().filter(isRecord))
          for (const [name, inherited] of Object.entries(parent)) if (!(name in settings)) settings[name] = inherited;
      } else if (typeof key === 'string') settings[key] = value;
    }
    return settings;
  }

  #readList(node: Yaml.YAMLSeq.Parsed, depth: number): unknown[] {
    const list = node.items.map((item) => this.read(item, depth + 1));
    // Proxies are the items of a top-level key. Each takes the blame for the syntax errors within it.
    if (depth !== 1) return list;
    let next = this.faults.findIndex(({ offset }) => offset >= node.range[0]);
    const places = node.items.map(({ range: [start, , end] }) => {
      let error: string | undefined;
      for (let fault; (fault = this.faults[next]) && fault.offset <= end; next++) error ??= fault.message;
      return { line: this.lineAt(start), error };
    });
    this.items.set(list, places);
    return list;
  }
}
