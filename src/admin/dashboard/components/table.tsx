import type { ComponentChildren, VNode } from 'preact';
import { useRef } from 'preact/hooks';

export interface Column<Row> {
  label: string;
  cell: (row: Row) => ComponentChildren;
  /** On a phone a row becomes a tile: `title` and `actions` head it, and `wide` takes a line of its own. */
  kind?: 'title' | 'actions' | 'wide' | 'number';
  sorting?: { order?: 'ascending' | 'descending'; choose(): void };
}

/** A row is known by its id, or else by its name. */
type Keyed = { id: string } | { name: string };

const keyOf = (row: Keyed): string => ('id' in row ? row.id : row.name);

interface Props<Row> {
  columns: Column<Row>[];
  /** Undefined until they have come. */
  rows: Row[] | undefined;
  empty: string;
  /** What goes in a last column. */
  actions?: Column<Row>['cell'];
}

export function Table<Row extends Keyed>({ columns: given, rows, empty, actions }: Props<Row>): VNode {
  const columns: Column<Row>[] = actions ? [...given, { label: 'Actions', kind: 'actions', cell: actions }] : given;
  const body = useRef<HTMLTableSectionElement>(null);
  const shown = useRef<Row[]>([]);
  // Moving a row would take the focus from it, or put another under the pointer.
  const isInUse = body.current?.contains(document.activeElement);
  const fresh = isInUse ? inOrderOf(shown.current, rows ?? []) : (rows ?? []);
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

function inOrderOf<Row extends Keyed>(earlier: Row[], rows: Row[]): Row[] {
  const places = new Map(earlier.map((row, place) => [keyOf(row), place]));
  const placeOf = (row: Row): number => places.get(keyOf(row)) ?? earlier.length;
  return rows.toSorted((a, b) => placeOf(a) - placeOf(b));
}
