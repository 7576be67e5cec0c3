import stringWidth from 'string-width';
import { printable } from './text.ts';

export interface Column<Row> {
  title: string;
  cell(row: Row): string | number | null | undefined;
  alignRight?: boolean;
  /** Its cells may be cut short to fit the width. */
  shrinks?: boolean;
  /** It is left out when cutting is not enough, the last such column first. */
  optional?: boolean;
  /** It is last and holds sentences, which may run past the width. */
  overflows?: boolean;
  paint?(text: string, row: Row): string;
}

export interface TableOptions {
  width?: number;
  paintTitles?: (line: string) => string;
}

const GAP = '  ';
/** A shorter name no longer tells servers apart. */
const SHORTEST_CUT = 14;

/** Lines up cells by their width on screen, so emoji and CJK names stay in their column. Missing values show as `-`. */
export function formatTable<Row>(columns: Column<Row>[], rows: Row[], options: TableOptions = {}): string {
  const { width = Infinity, paintTitles = (line) => line } = options;
  const measured = columns.map((column) => {
    const cells = [column.title, ...rows.map((row) => printable(String(column.cell(row) ?? '-')))];
    const sizes = (column.overflows ? [column.title] : cells).map((cell) => stringWidth(cell));
    return { ...column, cells, size: sizes.reduce((most, size) => Math.max(most, size)) };
  });
  const shown = fitted(measured, width);
  const line = (index: number, row?: Row): string =>
    shown
      .map((column) => {
        const cell = column.cells[index] ?? '';
        const text = column.shrinks ? shortened(cell, column.size) : cell;
        const gap = ' '.repeat(Math.max(0, column.size - stringWidth(text)));
        const painted = (row !== undefined && column.paint?.(text, row)) || text;
        return column.alignRight ? gap + painted : painted + gap;
      })
      .join(GAP)
      .trimEnd();
  return [paintTitles(line(0)), ...rows.map((row, index) => line(index + 1, row))].join('\n');
}

/** Cuts between whole characters as a reader sees them, so no flag or family is split. */
export function shortened(text: string, width: number): string {
  if (stringWidth(text) <= width) return text;
  let kept = '';
  for (const { segment } of new Intl.Segmenter().segment(text)) {
    if (stringWidth(kept + segment) >= width) break;
    kept += segment;
  }
  return `${kept}…`;
}

function fitted<Sized extends { size: number; shrinks?: boolean; optional?: boolean }>(
  columns: Sized[],
  width: number,
): Sized[] {
  let excess = columns.reduce((sum, { size }) => sum + size + GAP.length, -GAP.length) - width;
  const cut = columns.map((column) => {
    const taken = column.shrinks ? Math.max(0, Math.min(excess, column.size - SHORTEST_CUT)) : 0;
    excess -= taken;
    return { ...column, size: column.size - taken };
  });
  const spare = columns.findLastIndex(({ optional }) => optional);
  return excess > 0 && spare >= 0 ? fitted(columns.toSpliced(spare, 1), width) : cut;
}
