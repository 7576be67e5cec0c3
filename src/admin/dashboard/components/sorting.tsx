import type { VNode } from 'preact';
import { inAddress, putInAddress } from '../state/address.ts';
import { Choice } from './inputs.tsx';
import type { Column } from './table.tsx';

interface Sorting<Sort, Row> {
  sort: Sort;
  isDescending: boolean;
  /** With a button on each that is labelled as a sort. */
  columns: Column<Row>[];
  /** For a phone, which shows no headings. */
  chooser: VNode;
}

/** A table's order, kept in the address. `labels` begins with the default. */
export function sortingOf<Sort extends string, Row>(
  columns: Column<Row>[],
  labels: Record<Sort, string>,
  largestFirst: NoInfer<Sort>[],
): Sorting<Sort, Row> {
  const sorts = Object.keys(labels) as [Sort, ...Sort[]];
  const sort = sorts.find((each) => each === inAddress('sort')) ?? sorts[0];
  const isDescending = inAddress('order') === 'desc';
  const sortBy = (by: Sort): void =>
    putInAddress({
      sort: by,
      order: (by === sort ? !isDescending : largestFirst.includes(by)) ? 'desc' : '',
      offset: '',
    });
  return {
    sort,
    isDescending,
    columns: columns.map((column) => {
      const by = sorts.find((each) => labels[each] === column.label);
      const order = by !== sort ? undefined : isDescending ? 'descending' : 'ascending';
      return by ? { ...column, sorting: { order, choose: () => sortBy(by) } } : column;
    }),
    chooser: (
      <span class="narrow-only">
        <Choice label="Sort by" value={sort} options={labels} onChange={sortBy} />
      </span>
    ),
  };
}
