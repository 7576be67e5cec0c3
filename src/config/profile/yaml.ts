import { Composer, CST, Document, isMap, isNode, isSeq, Lexer, LineCounter, Parser, type ErrorCode } from 'yaml';
import { composerWith, GuardedParser, NO_VALUES } from '../../lib/yaml-tokens.ts';
import { hideHashes } from './hashes.ts';
import { MAX_DEPTH, QUOTE_IT, Tidier, TOO_DEEP } from './tidy.ts';
import { hideBraces } from './variables.ts';

export type KeyPath = readonly PropertyKey[];

export interface Complaint {
  line: number;
  message: string;
}

export interface YamlFile {
  data: unknown;
  complaints: Complaint[];
  /** The environment variables that the file reads, where they are set. */
  variables: Record<string, string>;
  /** The line of a key, or of the nearest key above it that exists. */
  lineOf(path: KeyPath): number;
}

const MAX_TOKENS = 2_000_000;
/** Counting the tokens spares the memory for a file that has too many. Nonsense shows sooner than this. */
const TOKENS_BEFORE_COUNTING = 100_000;
const MAX_VALUES = 1_000_000;

// The library's own wording can quote the file, and so a secret.
const CAUSES: Partial<Record<ErrorCode, string>> = {
  TAB_AS_INDENT: 'this line is indented with a tab, and others with spaces; use spaces throughout',
  BAD_INDENT: 'the indentation is off, or a bracket is not closed',
  MULTIPLE_DOCS: 'a profile is one YAML document; remove the ---',
  BLOCK_AS_IMPLICIT_KEY: `the indentation is off, or a value holds ": " (${QUOTE_IT})`,
  MULTILINE_IMPLICIT_KEY: 'a key needs a colon and a space after it',
  MISSING_CHAR: `a quote, bracket, comma or colon is missing, or a value holds one (${QUOTE_IT})`,
  BAD_DQ_ESCAPE: 'a backslash is an escape inside double quotes; use single quotes',
  BAD_SCALAR_START: `a value cannot start with this character; ${QUOTE_IT}`,
  TAG_RESOLVE_FAILED: `a value cannot start with !; ${QUOTE_IT}`,
};

/** Parses YAML with every scalar as text, empty values left out, and `${NAME}` filled in. */
export function readYaml(source: string, env: NodeJS.ProcessEnv): YamlFile {
  const lineCounter = new LineCounter();
  const { document = new Document(), error } = parse(hideHashes(hideBraces(source)), lineCounter);
  const lineAt = (offset = 0): number => lineCounter.linePos(offset).line || 1;
  const complaints: Complaint[] = [];
  const complain = (offset: number | undefined, message: string): void =>
    void complaints.push({ line: lineAt(offset), message });
  const tidier = new Tidier(source, env, (node, message) => complain(offsetOf(node), message));

  const lineOf = (path: KeyPath): number => {
    let node: unknown = document.contents;
    let found = node;
    for (const step of path) {
      const pair = isMap(node) ? tidier.pairs.get(node)?.get(step) : undefined;
      node = isSeq(node) ? node.items[Number(step)] : pair?.value;
      found = pair?.key ?? node ?? found;
    }
    return lineAt(offsetOf(found));
  };

  if (error) complain(error.offset, error.message);
  else if (tidier.tidy(document.contents, 0) > MAX_VALUES)
    complain(0, `it holds too many values once its aliases are expanded: the limit is ${MAX_VALUES}`);

  let data: unknown;
  try {
    if (complaints.length === 0) data = withoutEmptyValues(document.toJS({ maxAliasCount: -1 }));
  } catch {
    complain(0, 'a << merges something that is no group of keys');
  }
  return { data: data ?? {}, complaints, variables: tidier.variables, lineOf };
}

class SyntaxFault extends Error {
  constructor(
    readonly offset: number,
    message = `this is not valid YAML; check the indentation, or ${QUOTE_IT}`,
  ) {
    super(message);
  }
}

/** Later syntax errors follow from the first, so only it is worth reading. */
function parse(source: string, lines: LineCounter): { document?: Document; error?: SyntaxFault } {
  let error: SyntaxFault | undefined;
  let badTag: SyntaxFault | undefined;
  // The library's own search for repeated keys takes quadratic time.
  const options = { schema: 'failsafe', merge: true, uniqueKeys: false };
  const composer = composerWith({ Composer }, options, (offset, code, isWarning) => {
    if (!isWarning) error ??= new SyntaxFault(offset, CAUSES[code]);
    else if (code === 'TAG_RESOLVE_FAILED') badTag ??= new SyntaxFault(offset, CAUSES[code]);
  });
  const guarded = new GuardedParser({ Parser, CST }, lines, MAX_DEPTH, (excess, offset) => {
    throw new SyntaxFault(offset, excess === 'depth' ? TOO_DEEP : NO_VALUES);
  });
  let documents = 0;
  const take = (token: CST.Token): void => {
    if (token.type === 'error') throw new SyntaxFault(token.offset);
    if (token.type === 'document' && documents++ > 0) throw new SyntaxFault(token.offset, CAUSES.MULTIPLE_DOCS);
    // Only a second document would make it give up the first.
    composer.next(token).next();
  };
  try {
    let count = 0;
    for (const lexeme of new Lexer().lex(source)) {
      if (++count === TOKENS_BEFORE_COUNTING && hasTooManyTokens(source))
        throw new SyntaxFault(0, `it is too long: the limit is ${MAX_TOKENS} YAML tokens`);
      guarded.feed(lexeme, take);
    }
    for (const token of guarded.parser.end()) take(token);
  } catch (thrown) {
    if (!(thrown instanceof SyntaxFault)) throw thrown;
    return { error: error ?? thrown };
  }
  const [document] = composer.end(true, source.length);
  return { document, error: error ?? badTag };
}

function offsetOf(node: unknown): number | undefined {
  return isNode(node) ? node.range?.[0] : undefined;
}

function hasTooManyTokens(source: string): boolean {
  if (source.length < MAX_TOKENS / 2) return false;
  const tokens = new Lexer().lex(source);
  for (let count = 0; count <= MAX_TOKENS; count++) if (tokens.next().done) return false;
  return true;
}

function withoutEmptyValues(value: unknown): unknown {
  if (value === null || value === '') return undefined;
  if (Array.isArray(value)) return value.map(withoutEmptyValues);
  if (typeof value !== 'object') return value;
  return Object.fromEntries(Object.entries(value).map(([key, each]) => [key, withoutEmptyValues(each)]));
}
