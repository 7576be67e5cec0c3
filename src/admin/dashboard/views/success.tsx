import type { VNode } from 'preact';
import type { Rate } from '../../../gateway/messages.ts';
import type { SuccessView } from '../../api/responses/success.ts';
import { percent } from '../../wording.ts';
import { inAddress, putInAddress } from '../state/address.ts';
import { url } from '../state/api.ts';
import { figure } from '../state/format.ts';
import { usePolled } from '../state/polling.ts';
import { poolTitle } from '../state/pools.ts';
import { Card } from '../components/card.tsx';
import { Choice, Search } from '../components/inputs.tsx';
import { Name } from '../components/marks.tsx';
import { Table, type Column } from '../components/table.tsx';
import { POOR_SUCCESS } from './exit-columns.tsx';

const MOST_ROWS = 100;
const GROUPINGS = { site: 'By site', exit: 'By exit' };

const FIGURES: Column<Rate>[] = [
  {
    label: 'Success',
    kind: 'number',
    cell: ({ rate }) => <span class={rate < POOR_SUCCESS ? 'warn' : undefined}>{percent(rate)}</span>,
  },
  { label: 'Answered', kind: 'number', cell: ({ answered }) => figure(answered) },
  { label: 'Refused', kind: 'number', cell: ({ refused }) => figure(refused) },
  { label: 'No answer', kind: 'number', cell: ({ failed }) => figure(failed) },
];

export function Success(): VNode {
  const by = inAddress('by') === 'exit' ? 'exit' : 'site';
  // A site's exits, or an exit's sites.
  const other = by === 'exit' ? 'site' : 'exit';
  const only = inAddress(other);
  const path =
    url`/api/success?by=${by}&search=${inAddress('search')}&limit=${MOST_ROWS}` + (only && url`&${other}=${only}`);
  const tools = (
    <>
      {only && <button onClick={() => putInAddress({ [other]: '' })}>Show all</button>}
      <Search />
      <Choice
        label="Group"
        value={by}
        options={GROUPINGS}
        onChange={(by) => putInAddress({ by, site: '', exit: '' })}
      />
    </>
  );
  const title = only ? `${by === 'exit' ? 'Exits used for' : 'Sites through'} ${only}` : `Success by ${by}`;
  // The rows of one grouping must not show under the other's headings.
  return <Rates key={`${by} ${only}`} {...{ by, path, title, tools }} />;
}

function Rates({ by, path, title, tools }: { by: 'site' | 'exit'; path: string; title: string; tools: VNode }): VNode {
  const { data, error } = usePolled<SuccessView>(path, 3000);
  const note = data && figure(data.total) + (data.total > MOST_ROWS ? ` · the worst ${MOST_ROWS}` : '');
  const name: Column<Rate> = {
    label: by === 'site' ? 'Site' : 'Exit',
    kind: 'title',
    cell: ({ pool, site, exit = null, upstream }) => (
      <Name name={(by === 'site' ? site : upstream) ?? ''} details={[poolTitle(pool), by === 'exit' && exit]} />
    ),
  };
  const breakdown = ({ site, exit }: Rate): VNode | null =>
    by === 'site' ? (
      <a href={url`#success?by=exit&site=${site ?? ''}`}>Its exits</a>
    ) : exit ? (
      <a href={url`#success?by=site&exit=${exit}`}>Its sites</a>
    ) : null;
  return (
    <Card title={title} note={note} tools={tools} error={error}>
      <Table
        columns={[name, ...FIGURES]}
        actions={breakdown}
        rows={data?.rates.map((rate) => ({ ...rate, id: [rate.pool, rate.site, rate.exit, rate.upstream].join(' ') }))}
        empty="Nothing that matches has been carried."
      />
    </Card>
  );
}
