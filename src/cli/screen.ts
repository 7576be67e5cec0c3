/** Colour and width, which only a terminal has. */
import stringWidth from 'string-width';
import { formatTable, type Column } from '../lib/table.ts';
import { printable } from '../lib/text.ts';

const TONES = { bold: 1, dim: 2, bad: 31, good: 32, warn: 33 };
export type Tone = keyof typeof TONES;

export function isScreen(stream: NodeJS.WriteStream): boolean {
  return stream.isTTY === true && process.env.TERM !== 'dumb';
}

export function hasColour(): boolean {
  return isScreen(process.stdout) && !process.env.NO_COLOR;
}

export function paint(tone: Tone | undefined, text: string): string {
  return tone && hasColour() ? `\x1b[${TONES[tone]}m${text}\x1b[0m` : text;
}

export function screenWidth(): number {
  return (process.stdout.isTTY && process.stdout.columns) || Infinity;
}

export function latencyColumn<Row>(msOf: (row: Row) => number | null): Column<Row> {
  const text = (ms: number | null): string | null => (ms === null ? null : `${Math.round(ms)} ms`);
  return { title: 'LATENCY', cell: (row) => text(msOf(row)), alignRight: true };
}

export function screenTable<Row>(columns: Column<Row>[], rows: Row[]): string {
  return formatTable(columns, rows, { width: screenWidth(), paintTitles: (line) => paint('dim', line) });
}

/** Foreign text after a label, broken between words and indented below it. Piped, it stays on one line. */
export function labelled(label: string, text: string, tone?: Tone): string {
  const indent = stringWidth(label);
  const lines: string[] = [];
  for (const word of printable(text).split(' ')) {
    const longer = `${lines.at(-1)} ${word}`;
    if (lines.length > 0 && indent + stringWidth(longer) <= screenWidth()) lines[lines.length - 1] = longer;
    else lines.push(word);
  }
  return (label && paint(tone, label)) + lines.join(`\n${' '.repeat(indent)}`);
}
