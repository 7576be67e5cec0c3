import { printParseErrorCode, visit } from 'jsonc-parser';
import { refuse } from '../../../lib/errors.ts';
import type { Settings, Tree } from './entry.ts';
import { MAX_NESTING, MAX_VALUES } from './limits.ts';

const MAX_SERVER_DEPTH = 5;

/** Reads JSON as the cores do: with comments and trailing commas. */
export function parseJson(text: string): Tree {
  const items: Tree['items'] = new WeakMap();
  const lines: Tree['lines'] = new WeakMap();
  const top: unknown[] = [];
  const open: (Settings | unknown[])[] = [top];
  let key = '';
  let count = 0;

  const add = (value: unknown, line: number): void => {
    if (++count > MAX_VALUES) refuse(`the JSON has more than the limit of ${MAX_VALUES} values`);
    const parent = open.at(-1) ?? top;
    if (Array.isArray(parent)) {
      parent.push(value);
      items.get(parent)?.push({ line: line + 1 });
    } else if (key !== '__proto__') parent[key] = value;
  };
  const begin = (container: Settings | unknown[], line: number): void => {
    add(container, line);
    // Servers lie no deeper than this, and a record of every list would cost more than the lists.
    if (open.length <= MAX_SERVER_DEPTH) {
      if (Array.isArray(container)) items.set(container, []);
      else if (!open.some((each) => each !== top && Array.isArray(each))) lines.set(container, line + 1);
    }
    if (open.push(container) > MAX_NESTING) refuse(`the JSON is nested deeper than the limit of ${MAX_NESTING}`);
  };

  visit(
    text.replace(/^[ \t]*#.*/gm, ''),
    {
      onObjectBegin: (_offset, _length, line) => begin({}, line),
      onArrayBegin: (_offset, _length, line) => begin([], line),
      onObjectProperty: (name) => void (key = name),
      onLiteralValue: (value, _offset, _length, line) => add(value, line),
      onObjectEnd: () => void open.pop(),
      onArrayEnd: () => void open.pop(),
      onError: (code, _offset, _length, line) =>
        refuse(`the JSON is not valid at line ${line + 1} (${printParseErrorCode(code)})`),
    },
    { allowTrailingComma: true },
  );
  return { documents: top, items, lines };
}
