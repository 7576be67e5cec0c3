import stringWidth from 'string-width';
import { printable } from './text.ts';

export interface Column<Row> {
  title: string;
  cell(row: Row): string | number | null | undefined;
  alignRight?: boolean;
}

/** Lines up cells by their width on screen, so emoji and CJK names stay in their column. Missing values show as `-`. */
export function formatTable<Row>(columns: Column<Row>[], rows: Row[]): string {
  const lines = [
    columns.map((column) => column.title),
    ...rows.map((row) => columns.map((column) => printable(String(column.cell(row) ?? '-')))),
  ];
  const widths = columns.map((_, index) => lines.reduce((most, line) => Math.max(most, stringWidth(line[index]!)), 0));
  const pad = (cell: string, index: number): string => {
    const gap = ' '.repeat(widths[index]! - stringWidth(cell));
    return columns[index]!.alignRight ? gap + cell : cell + gap;
  };
  return lines.map((line) => line.map(pad).join('  ').trimEnd()).join('\n');
}
