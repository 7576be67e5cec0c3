import type * as Yaml from 'yaml';

/** No real file comes near either, and the library keeps a record of each. */
const MAX_MARKS_IN_A_ROW = 10_000;
const MAX_STRAY_TOKENS = 10_000;

export const NO_VALUES = `more than the limit of ${MAX_MARKS_IN_A_ROW} YAML tokens in a row hold no value`;

const VALUES = new Set(['scalar', 'single-quoted-scalar', 'double-quoted-scalar', 'alias']);
const FILLERS = new Set(['space', 'newline', 'comment']);

export type Excess = 'depth' | 'marks' | 'strays';

/**
 * The library's parser, fed a piece at a time so that it can be stopped. Left to itself it builds all of a megabyte
 * of `[` or `,` before it complains, in a thousand times the memory.
 */
export class GuardedParser {
  readonly parser: Yaml.Parser;
  #isInScalar = false;
  #marks = 0;
  #strays = 0;

  constructor(
    private readonly yaml: Pick<typeof Yaml, 'Parser' | 'CST'>,
    lines: Yaml.LineCounter,
    private readonly maxDepth: number,
    private readonly stop: (excess: Excess, offset: number) => never,
  ) {
    this.parser = new yaml.Parser(lines.addNewLine);
    lines.addNewLine(0);
  }

  /** Takes what the lexer gave, and hands on each top-level token that it completes. */
  feed(lexeme: string, take: (token: Yaml.CST.Token) => void): void {
    const { parser } = this;
    // A plain scalar's text follows its mark, and may look like anything.
    const type = this.#isInScalar ? 'space' : this.yaml.CST.tokenType(lexeme);
    this.#isInScalar = type === 'scalar';
    if (VALUES.has(type ?? '')) this.#marks = 0;
    else if (!FILLERS.has(type ?? '') && ++this.#marks > MAX_MARKS_IN_A_ROW) this.stop('marks', parser.offset);
    for (const token of parser.next(lexeme)) {
      if (token.type === 'error' && ++this.#strays > MAX_STRAY_TOKENS) this.stop('strays', parser.offset);
      take(token);
    }
    // The stack also holds the document, and the scalar that is being read.
    if (parser.stack.length > this.maxDepth + 3) this.stop('depth', parser.offset);
  }
}

type OnFault = (offset: number, code: Yaml.ErrorCode, isWarning: boolean) => void;

/** A composer that reports what it finds wrong within a document to `onFault`, and makes no Error of each. */
export function composerWith(
  yaml: Pick<typeof Yaml, 'Composer'>,
  options: ConstructorParameters<typeof Yaml.Composer>[0],
  onFault: OnFault,
): Yaml.Composer {
  const onError = (
    at: number | number[] | { offset: number },
    code: Yaml.ErrorCode,
    _: string,
    isWarning = false,
  ): void => onFault(typeof at === 'number' ? at : Array.isArray(at) ? (at[0] ?? 0) : at.offset, code, isWarning);
  return Object.assign(new yaml.Composer(options), { onError } as object);
}
