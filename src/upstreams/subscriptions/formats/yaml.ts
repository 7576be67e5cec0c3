import { createRequire } from 'node:module';
import type * as Yaml from 'yaml';
import { refuse } from '../../../lib/errors.ts';
import type { Steps } from '../../../lib/slices.ts';
import { composerWith, GuardedParser, NO_VALUES, type Excess } from '../../../lib/yaml-tokens.ts';
import type { Tree } from './entry.ts';
import { MAX_ENTRIES, MAX_NESTING, MAX_YAML_TOKENS } from './limits.ts';
import { takeFinished } from './yaml-pieces.ts';
import { tooDeep, ValueReader } from './yaml-values.ts';

const TOKENS_PER_PIECE = 2000;
const MAX_INDENT = 100;
/** Every scalar keeps its text, so a password such as 007 survives, and tags mean nothing. */
const OPTIONS = {
  schema: 'failsafe',
  customTags: ['null' as const],
  resolveKnownTags: false,
  uniqueKeys: false,
  keepSourceTokens: true,
};

interface Fault {
  offset: number;
  code: string;
}

/** Loaded on first use, as most subscriptions are not YAML. */
const library = (): typeof Yaml => createRequire(import.meta.url)('yaml') as typeof Yaml;

export function* parseYaml(text: string, tokensPerPiece = TOKENS_PER_PIECE): Steps<Tree> {
  const yaml = library();
  const lines = new yaml.LineCounter();
  const lineAt = (offset: number): number => lines.linePos(offset).line;
  const reader = new ValueReader(yaml, lineAt, text.length);
  const faults: Fault[] = [];

  // The parser's own messages quote the text, secrets included.
  const describe = ({ offset, code }: Fault): string => {
    const line = lineAt(offset);
    const start = lines.lineStarts[line - 1];
    return /^ *\t/.test(text.slice(start, (start ?? 0) + MAX_INDENT))
      ? `line ${line} is indented with a tab, which YAML does not allow; use spaces`
      : `the YAML is not valid at line ${line} (${code})`;
  };
  const giveUp = (offset: number): never => refuse(describe(faults[0] ?? { offset, code: 'UNEXPECTED_TOKEN' }));
  const addFault = (offset: number, code: string, isWarning = false): void => {
    // The library measures a piece's first key from the start of the whole map.
    if (code === 'KEY_OVER_1024_CHARS') return;
    if (!isWarning && faults.push({ offset, code }) > MAX_ENTRIES) giveUp(offset);
  };
  const compose = (document: Yaml.CST.Document): Yaml.ParsedNode | null => {
    const [composed] = composerWith(yaml, OPTIONS, addFault).compose([document]);
    return composed?.contents ?? null;
  };

  let held = 0;
  const take = (token: Yaml.CST.Token): void => {
    held = 0;
    if (token.type === 'document') reader.addDocument(compose(token));
    else if (token.type === 'error') addFault(token.offset, 'UNEXPECTED_TOKEN');
  };
  const stop = (excess: Excess, offset: number): never => {
    if (excess === 'depth') tooDeep();
    return excess === 'marks' ? refuse(`at line ${lineAt(offset)}, ${NO_VALUES}`) : giveUp(offset);
  };
  const guarded = new GuardedParser(yaml, lines, MAX_NESTING, stop);
  let count = 0;
  for (const lexeme of new yaml.Lexer().lex(text)) {
    guarded.feed(lexeme, take);
    if (++held > MAX_YAML_TOKENS) refuse(`one entry of the YAML has more than the limit of ${MAX_YAML_TOKENS} tokens`);
    if (++count % tokensPerPiece > 0) continue;
    for (const piece of takeFinished(guarded.parser.stack)) {
      held = 0;
      reader.addPiece(compose({ type: 'document', offset: piece.token.offset, start: [], value: piece.token }), piece);
    }
    yield;
  }
  for (const token of guarded.parser.end()) take(token);
  faults.sort((a, b) => a.offset - b.offset);
  return blamed(reader, faults, describe, lineAt);
}

/** Each item of a list takes the blame for the faults within it. One that is in none may have cost any number of items. */
function blamed(
  { tree, places }: ValueReader,
  faults: Fault[],
  describe: (fault: Fault) => string,
  lineAt: (offset: number) => number,
): Tree {
  const culprits = new Set<unknown>();
  let next = 0;
  for (const fault of faults) {
    while ((places[next]?.end ?? Infinity) < fault.offset) next++;
    const place = (places[next]?.start ?? Infinity) <= fault.offset ? places[next] : undefined;
    if (place) place.error ??= describe(fault);
    else tree.fault ??= { line: lineAt(fault.offset), error: describe(fault) };
    culprits.add(place);
  }
  // An editor that indents with tabs has spoilt the file, not an entry.
  const first = faults[0] && describe(faults[0]);
  if (first?.includes(' a tab') && (tree.fault || culprits.size > 1)) refuse(first);
  return tree;
}
