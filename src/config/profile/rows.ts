/**
 * A short cut for long lists of rows such as `- { domain: a.example, to: direct }`. The YAML library takes seconds over
 * ten thousand, in which a supervisor that reloads would watch no exit. Rows that can mean only one thing are read
 * here, and the library sees a mark in place of each run of them.
 */
import { isScalar, Scalar, visit, type Document } from 'yaml';

/** Unicode keeps it for a program's inner use, so no text has it. */
const MARK = '\ufdd3';
const MAX_ROW_LENGTH = 1000;
/** No escape, variable, comment or word for null. */
const TEXT = String.raw`(?!(?:null|Null|NULL)\b)\w(?:[\w./@!-]|:(?=\w))*|'[^'$#\p{C}]+'|"[^"\\$#\p{C}]+"`;
const PAIR = String.raw`([a-z]+): (${TEXT}|\[ ?(?:${TEXT})(?:, (?:${TEXT}))* ?\])`;
const ROW = new RegExp(String.raw`^( *)- \{ ?${PAIR}(?:, ${PAIR})* ?\}$`, 'u');
const PAIRS = new RegExp(PAIR, 'gu');
const TEXTS = new RegExp(TEXT, 'gu');

type Values = Record<string, string | string[]>;

/** Stands in a document for the group of keys that is its value. */
export class Row extends Scalar<Values> {
  get size(): number {
    return Object.values(this.value).flat().length;
  }
}

export interface Abridged {
  /** Every line keeps its number. */
  source: string;
  /** Puts the rows into the parsed source. False if some were no items of a list after all, as inside a text. */
  restore: (document: Document) => boolean;
}

export function withoutRows(source: string): Abridged {
  const runs: Values[][] = [];
  let runIndent: string | undefined;
  const lines = source.split('\n').map((line) => {
    const indent = line.length <= MAX_ROW_LENGTH ? ROW.exec(line)?.[1] : undefined;
    const values = indent === undefined ? undefined : valuesOf(line);
    const isFirst = indent !== runIndent;
    runIndent = values && indent;
    if (!values) return line;
    if (isFirst) runs.push([]);
    runs.at(-1)!.push(values);
    return isFirst ? `${indent}- "${MARK}${runs.length - 1}"` : '';
  });
  const restore = (document: Document): boolean => {
    let restored = 0;
    const rowsAt = (item: unknown): unknown => {
      if (!isScalar(item) || typeof item.value !== 'string' || !item.value.startsWith(MARK)) return item;
      restored++;
      // After the mark, each line is one line break long.
      const end = item.range?.[1] ?? 0;
      return runs[Number(item.value.slice(1))]?.map((row, at) => Object.assign(new Row(row), { range: [end + at] }));
    };
    visit(document, { Seq: (_, list) => void (list.items = list.items.flatMap(rowsAt)) });
    return restored === runs.length && !source.includes(MARK);
  };
  return { source: lines.join('\n'), restore };
}

/** Undefined if a key appears twice. */
function valuesOf(line: string): Values | undefined {
  const unquoted = (text: string): string => (/^['"]/.test(text) ? text.slice(1, -1) : text);
  const values: Values = {};
  for (const [, key = '', value = ''] of line.matchAll(PAIRS)) {
    if (key in values) return undefined;
    values[key] = value.startsWith('[') ? value.match(TEXTS)!.map(unquoted) : unquoted(value);
  }
  return values;
}
