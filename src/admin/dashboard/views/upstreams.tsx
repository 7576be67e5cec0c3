import type { VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import { someOf } from '../../../lib/text.ts';
import type { UpstreamsView, UpstreamView } from '../../api/responses/upstreams.ts';
import type { Action } from '../state/actions.ts';
import { inAddress, putInAddress } from '../state/address.ts';
import { url } from '../state/api.ts';
import { figure, latency, speed, words } from '../state/format.ts';
import { usePolled } from '../state/polling.ts';
import { poolTitle } from '../state/pools.ts';
import { ban, pin, selectUpstream, unban, unpin } from '../state/steering.ts';
import { ActionButton } from '../components/actions.tsx';
import { Card } from '../components/card.tsx';
import { Search } from '../components/inputs.tsx';
import { Badge, Country, Name, When, type Tone } from '../components/marks.tsx';
import { Menu } from '../components/menu.tsx';
import { sortingOf } from '../components/sorting.tsx';
import { Table, type Column } from '../components/table.tsx';
import { toneOf } from './exit-columns.tsx';

const PAGE_SIZE = 50;
const SORTS = { status: 'Status', name: 'Name', country: 'Country', latency: 'Latency', speed: 'Speed', tier: 'Tier' };
const TONES: Record<UpstreamView['status'], Tone> = {
  in_use: 'ok',
  candidate: 'info',
  benched: 'warn',
  set_aside: 'warn',
  banned: 'critical',
  unmatched: 'plain',
  unsupported: 'plain',
};

const COLUMNS: Column<UpstreamView>[] = [
  {
    label: 'Name',
    kind: 'title',
    cell: ({ name, protocol, server, via, subscriptions }) => (
      <Name name={name} details={[protocol, server, via && `via ${via}`, ...subscriptions]} />
    ),
  },
  { label: 'Country', cell: ({ country }) => <Country code={country} /> },
  {
    label: 'Status',
    cell: ({ status, exit_status, trouble, pinned_in, selected_in }) => (
      <>
        <Badge tone={trouble && exit_status ? toneOf(exit_status, trouble) : TONES[status]}>{words(status)}</Badge>{' '}
        {pinned_in.length > 0 && <Badge tone="info">pinned in {someOf(pinned_in, 2)}</Badge>}{' '}
        {selected_in.length > 0 && <Badge tone="info">selected in {someOf(selected_in, 2)}</Badge>}
      </>
    ),
  },
  { label: 'Tried', cell: ({ tried_at }) => <When at={tried_at} /> },
  { label: 'Why', kind: 'wide', cell: ({ reason }) => reason },
  { label: 'Latency', kind: 'number', cell: ({ latency_ms }) => latency(latency_ms) },
  { label: 'Speed', kind: 'number', cell: ({ download_mbps }) => speed(download_mbps) },
  { label: 'Tier', kind: 'number', cell: ({ tier }) => figure(tier) },
];

export function Upstreams(): VNode {
  const [search, pool] = [inAddress('search'), inAddress('pool')];
  const { sort, isDescending, columns, chooser } = sortingOf(COLUMNS, SORTS, ['speed']);
  const order = isDescending ? 'desc' : 'asc';
  const offset = Math.max(0, parseInt(inAddress('offset')) || 0);
  const { data, error } = usePolled<UpstreamsView>(
    url`/api/upstreams?search=${search}&sort=${sort}&order=${order}&offset=${offset}&limit=${PAGE_SIZE}` +
      (pool && url`&pool=${pool}`),
    5000,
  );
  const matching = data?.matching ?? 0;
  function turnTo(offset: number): void {
    putInAddress({ offset: offset > 0 ? String(offset) : '' });
    scrollTo(0, 0);
  }
  // A refresh may leave fewer pages than there were.
  useEffect(() => void (data && offset > 0 && offset >= matching && turnTo(0)), [data]);

  const note = data && `${figure(matching)} of ${figure(data.total)}`;
  const tools = (
    <>
      {pool && <button onClick={() => putInAddress({ pool: '', offset: '' })}>Show all pools</button>}
      <Search />
      {chooser}
    </>
  );
  return (
    <Card
      title={pool ? `Upstreams of pool ${poolTitle(pool)}` : 'All upstreams'}
      note={note}
      tools={tools}
      error={error}
    >
      <Table
        columns={columns}
        actions={(row) => actionsFor(row, data?.pool)}
        rows={data?.upstreams}
        empty="No upstream matches."
      />
      {matching > PAGE_SIZE && (
        <footer>
          <span class="muted">
            {figure(offset + 1)} to {figure(Math.min(matching, offset + PAGE_SIZE))}
          </span>
          <button disabled={offset === 0} onClick={() => turnTo(offset - PAGE_SIZE)}>
            Previous
          </button>
          <button disabled={offset + PAGE_SIZE >= matching} onClick={() => turnTo(offset + PAGE_SIZE)}>
            Next
          </button>
        </footer>
      )}
    </Card>
  );
}

function actionsFor(upstream: UpstreamView, defaultPool?: string | null): VNode | null {
  const { name, status, pools, pinned_in, selected_in, selectable, selectable_in } = upstream;
  const inPool = (action: Action, pool: string): Action =>
    pools.length > 1 ? { ...action, label: `${action.label} in ${poolTitle(pool)}` } : action;
  const warning = status === 'banned' ? 'It is banned. Pinning it lifts the ban.' : undefined;
  const items = [
    ...pools
      .filter((pool) => !pinned_in.includes(pool))
      .map((pool) => inPool({ ...pin(upstream, pool), warning }, pool)),
    ...pinned_in.map((pool) => inPool(unpin(upstream, pool), pool)),
    ...selectable_in
      .filter((pool) => pool !== defaultPool && !selected_in.includes(pool))
      .map((pool) => ({ ...selectUpstream(upstream, pool), label: `Select in ${poolTitle(pool)}` })),
    ...(status === 'set_aside' ? [{ ...unban(upstream), label: 'End its rest' }] : []),
    status === 'banned' ? unban(upstream) : ban(upstream),
  ];
  if (status === 'unsupported') return null;
  const isOffered = defaultPool && selectable && !selected_in.includes(defaultPool);
  return (
    <div class="tools">
      {isOffered && <ActionButton action={selectUpstream(upstream, defaultPool)} />}
      <Menu subject={name} items={items} />
    </div>
  );
}
