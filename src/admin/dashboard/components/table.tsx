import type { ComponentChildren, VNode } from 'preact';
import { useRef } from 'preact/hooks';

export interface Column<Row> {
  label: string;
  cell(row: Row): ComponentChildren;
  /** On a phone a row becomes a tile: `title` and `actions` head it, and `wide` takes a line of its own. */
  kind?: 'title' | 'actions' | 'wide' | 'number';
  sorting?: { order?: 'ascending' | 'descending'; choose(): void };
}

interface Props<Row> {
  columns: Column<Row>[];
  /** Undefined until they have come. */
  rows: Row[] | undefined;
  keyOf: (row: Row) => string;
  empty: string;
}

export function Table<Row>({ columns, rows, keyOf, empty }: Props<Row>): VNode {
  const body = useRef<HTMLTableSectionElement>(null);
  const shown = useRef<Row[]>([]);
  // Moving a row would take the focus from it, or put another under the pointer.
  const isInUse = body.current?.contains(document.activeElement);
  const fresh = isInUse ? inOrderOf(shown.current, rows ?? [], keyOf) : (rows ?? []);
  // An open menu would go with its row, so then even a row that has left stays.
  const hasOpenMenu = body.current?.querySelector('[role=menu]');
  shown.current = hasOpenMenu
    ? shown.current.map((old) => fresh.find((row) => keyOf(row) === keyOf(old)) ?? old)
    : fresh;
  if (shown.current.length === 0) return <p class="empty">{rows ? empty : 'Loading…'}</p>;
  return (
    <table>
      <thead>
        <tr>
          {columns.map(({ label, kind, sorting }) => (
            <th key={label} scope="col" class={kind} aria-sort={sorting?.order}>
              {sorting ? <button onClick={() => sorting.choose()}>{label}</button> : <span>{label}</span>}
            </th>
          ))}
        </tr>
      </thead>
      <tbody ref={body}>
        {shown.current.map((row) => (
          <tr key={keyOf(row)}>
            {columns.map((column) => (
              <td key={column.label} class={column.kind} data-label={column.label}>
                {column.cell(row)}
              </td>
            ))}
          </tr>
        ))}
      </tbody>
    </table>
  );
}

function inOrderOf<Row>(earlier: Row[], rows: Row[], keyOf: (row: Row) => string): Row[] {
  const places = new Map(earlier.map((row, place) => [keyOf(row), place]));
  const placeOf = (row: Row): number => places.get(keyOf(row)) ?? earlier.length;
  return rows.toSorted((a, b) => placeOf(a) - placeOf(b));
}
